# One job is a batch of replicates. On a cluster, only `estimate` is worth a place in the queue.


rule resample:
    """Draw patients and their noise."""
    input:
        ancient(pipeline.inputs("resample")),
    output:
        pipeline.stored("resample"),
    log:
        pipeline.log("resample"),
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        mem_mb=pipeline.resource("resample", "mem_mb"),
        runtime=pipeline.resource("resample", "runtime"),
    params:
        job=pipeline.command("resample"),
    message:
        "resample: replicates {wildcards.part}"
    shell:
        "{params.job} 2> {log:q}"


rule randomize:
    """Assign the patients to arms."""
    input:
        ancient(pipeline.inputs("randomize")),
    output:
        pipeline.stored("randomize"),
    log:
        pipeline.log("randomize"),
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        mem_mb=pipeline.resource("randomize", "mem_mb"),
        runtime=pipeline.resource("randomize", "runtime"),
    params:
        job=pipeline.command("randomize"),
    message:
        "randomize: replicates {wildcards.part}"
    shell:
        "{params.job} 2> {log:q}"


rule estimate:
    """Run every estimator on every replicate."""
    input:
        ancient(pipeline.inputs("estimate")),
    output:
        pipeline.stored("estimate"),
    log:
        pipeline.log("estimate"),
    conda:
        "../../environment.yml"
    resources:
        mem_mb=pipeline.resource("estimate", "mem_mb"),
        runtime=pipeline.resource("estimate", "runtime"),
    params:
        job=pipeline.command("estimate"),
    message:
        "estimate: replicates {wildcards.part}"
    shell:
        "{params.job} 2> {log:q}"
