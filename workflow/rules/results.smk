rule aggregate:
    """Compute the performance measures and their Monte Carlo errors."""
    input:
        estimates=pipeline.inputs("aggregate", "estimate"),
    output:
        update(STAGES / "aggregate/{digest}/performance.parquet"),
    log:
        STAGES / "aggregate/{digest}/performance.log",
    localrule: True
    resources:
        mem_mb=pipeline.resource("aggregate", "mem_mb"),
        runtime=pipeline.resource("aggregate", "runtime"),
    params:
        job=pipeline.job,
    message:
        "aggregate: performance measures"
    shell:
        "{params.job} aggregate {wildcards.digest} - 2> {log:q}"


rule reestimate:
    """Simulate a plan's blinded re-estimation of its sample size."""
    input:
        population=pipeline.inputs("reestimate", "fit"),
        estimates=pipeline.inputs("reestimate", "estimate"),
        performance=pipeline.inputs("reestimate", "aggregate"),
    output:
        update(STAGES / "reestimate/{digest}/trials.parquet"),
    log:
        STAGES / "reestimate/{digest}/trials.log",
    resources:
        mem_mb=pipeline.resource("reestimate", "mem_mb"),
        runtime=pipeline.resource("reestimate", "runtime"),
    params:
        job=pipeline.job,
    message:
        "reestimate: trials that re-estimate their size"
    shell:
        "{params.job} reestimate {wildcards.digest} - 2> {log:q}"


rule report:
    """Check the chain of stage files, and write a study's tables, figures, report and manifest."""
    input:
        # The files' bytes are in the digest, so their dates do not matter. But a parent workflow
        # may remake them after we have read them. Then this job must run, and refuse.
        sources=pipeline.source_files if pipeline.is_module else ancient(pipeline.study_files),
        request=pipeline.report_request,
        stages=pipeline.stage_files,
    output:
        report(
            update(RESULTS / "{study}/report.html"), category="{study}", labels={"file": "report"}
        ),
        report(update(RESULTS / "{study}/table.csv"), category="{study}", labels={"file": "table"}),
        report(
            update(directory(RESULTS / "{study}/figures")),
            patterns=["{figure}.png"],
            category="{study}",
            labels={"file": "{figure}"},
        ),
        update(RESULTS / "{study}/verdict.md"),
        update(RESULTS / "{study}/ademp.md"),
        update(RESULTS / "{study}/table.md"),
        update(RESULTS / "{study}/table.tex"),
        update(RESULTS / "{study}/performance.csv"),
        update(RESULTS / "{study}/imbalance.csv"),
        update(RESULTS / "{study}/estimates.parquet"),
        update(RESULTS / "{study}/manifest.json"),
    log:
        STAGES / "report/{study}.log",
    localrule: True
    threads: 2
    resources:
        mem_mb=pipeline.resource("report", "mem_mb"),
        runtime=pipeline.resource("report", "runtime"),
    params:
        job=pipeline.job,
        digest=pipeline.report_digest,
        sources=pipeline.source_checksums,
    message:
        "report: {wildcards.study}"
    shell:
        "SEMITRIAL_CORES={threads} SEMITRIAL_SOURCES={params.sources:q} "
        "{params.job} report {params.digest} - 2> {log:q}"
