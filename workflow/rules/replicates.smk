# One job is a batch of replicates. On a cluster, only `estimate` is worth a place in the queue.


rule resample:
    """Draw patients and their noise."""
    input:
        population=pipeline.inputs("resample", "fit"),
    output:
        update(STAGES / "resample/{digest}/{part}.parquet"),
    log:
        STAGES / "resample/{digest}/{part}.log",
    localrule: True
    resources:
        mem_mb=pipeline.resource("resample", "mem_mb"),
        runtime=pipeline.resource("resample", "runtime"),
    params:
        job=pipeline.job,
    message:
        "resample: replicates {wildcards.part}"
    shell:
        "{params.job} resample {wildcards.digest} {wildcards.part} 2> {log:q}"


rule randomize:
    """Assign the patients to arms."""
    input:
        population=pipeline.inputs("randomize", "fit"),
        patients=pipeline.inputs("randomize", "resample"),
    output:
        update(STAGES / "randomize/{digest}/{part}.parquet"),
    log:
        STAGES / "randomize/{digest}/{part}.log",
    priority: 1
    localrule: True
    resources:
        mem_mb=pipeline.resource("randomize", "mem_mb"),
        runtime=pipeline.resource("randomize", "runtime"),
    params:
        job=pipeline.job,
    message:
        "randomize: replicates {wildcards.part}"
    shell:
        "{params.job} randomize {wildcards.digest} {wildcards.part} 2> {log:q}"


rule estimate:
    """Run every estimator on every replicate."""
    input:
        population=pipeline.inputs("estimate", "fit"),
        patients=pipeline.inputs("estimate", "resample"),
        arms=pipeline.inputs("estimate", "randomize"),
    output:
        update(STAGES / "estimate/{digest}/{part}.parquet"),
    log:
        STAGES / "estimate/{digest}/{part}.log",
    # A batch is finished before more are begun, so that the time left can be told.
    priority: 2
    resources:
        mem_mb=pipeline.resource("estimate", "mem_mb"),
        runtime=pipeline.resource("estimate", "runtime"),
    params:
        job=pipeline.job,
    message:
        "estimate: replicates {wildcards.part}"
    shell:
        "{params.job} estimate {wildcards.digest} {wildcards.part} 2> {log:q}"
