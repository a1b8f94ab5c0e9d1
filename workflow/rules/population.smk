# Every output is an `update`, so that a forced job that fails leaves the last good file in place.


rule prepare:
    """Read and check the trial, and encode its variables."""
    input:
        # Its bytes are in the digest, so its date does not matter.
        ancient(pipeline.trial_files),
    output:
        update(STAGES / "prepare/{digest}/trial.parquet"),
    log:
        STAGES / "prepare/{digest}/trial.log",
    localrule: True
    resources:
        mem_mb=pipeline.resource("prepare", "mem_mb"),
        runtime=pipeline.resource("prepare", "runtime"),
    params:
        job=pipeline.job,
        files=pipeline.trial_paths,
    message:
        "prepare: reading the trial"
    shell:
        "{params.job} prepare {wildcards.digest} - {params.files:q} 2> {log:q}"


rule fit:
    """Build the population: fit the outcome model, or set up a synthetic one."""
    input:
        trial=pipeline.inputs("fit", "prepare"),
    output:
        update(STAGES / "fit/{digest}/population.parquet"),
    log:
        STAGES / "fit/{digest}/population.log",
    resources:
        mem_mb=pipeline.resource("fit", "mem_mb"),
        runtime=pipeline.resource("fit", "runtime"),
    params:
        job=pipeline.job,
    message:
        "fit: building the population"
    shell:
        "{params.job} fit {wildcards.digest} - 2> {log:q}"
