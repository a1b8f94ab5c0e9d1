# Relative to the repository root. Override with: --config study=A.yaml,B.yaml results=DIR
study: config/studies/table1.yaml
results: results
