# Inputs are ancient: a file's digest says whether it is up to date, and its date does not.


rule prepare:
    """Read and check the trial, and encode its variables. Its bytes are part of the digest."""
    output:
        pipeline.stored("prepare"),
    log:
        pipeline.log("prepare"),
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        mem_mb=pipeline.resource("prepare", "mem_mb"),
        runtime=pipeline.resource("prepare", "runtime"),
    params:
        job=pipeline.command("prepare"),
    message:
        "prepare: reading the trial"
    shell:
        "{params.job} 2> {log:q}"


rule fit:
    """Build the population: fit the outcome model, or set up a synthetic one."""
    input:
        ancient(pipeline.inputs("fit")),
    output:
        pipeline.stored("fit"),
    log:
        pipeline.log("fit"),
    conda:
        "../../environment.yml"
    resources:
        mem_mb=pipeline.resource("fit", "mem_mb"),
        runtime=pipeline.resource("fit", "runtime"),
    params:
        job=pipeline.command("fit"),
    message:
        "fit: building the population"
    shell:
        "{params.job} 2> {log:q}"
