# Override any key with --config, such as: --config study=A.yaml,B.yaml results=DIR
# A study is a file, or the name of one in config/studies.
study: table1
results: results
# What the target `paper` builds.
paper: [table1, figure1, figure2, figure3, figure2_independent]
# What the target `atlas` summarizes: study files, or trials of atlas.yaml. None means all of those.
atlas: []
# Your estimators to set beside the atlas's: FILE:FUNCTION, or a YAML file of `estimators`.
atlas_add: []
