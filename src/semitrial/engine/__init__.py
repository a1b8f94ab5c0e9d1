"""What the Snakemake rules ask of the package. It must stay quick to import."""
