rule aggregate:
    """Compute the performance measures and their Monte Carlo errors."""
    input:
        ancient(pipeline.inputs("aggregate")),
    output:
        pipeline.stored("aggregate"),
    log:
        pipeline.log("aggregate"),
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        mem_mb=pipeline.resource("aggregate", "mem_mb"),
        runtime=pipeline.resource("aggregate", "runtime"),
    params:
        job=pipeline.command("aggregate"),
    message:
        "aggregate: performance measures"
    shell:
        "{params.job} 2> {log:q}"


rule report:
    """Write a study's tables, figures, report and manifest."""
    input:
        pipeline.report_inputs,
    output:
        report(pipeline.output("report.html"), category="{study}", labels={"file": "report"}),
        report(pipeline.output("table.csv"), category="{study}", labels={"file": "table"}),
        report(
            directory(pipeline.output("figures")),
            patterns=["{figure}.png"],
            category="{study}",
            labels={"file": "{figure}"},
        ),
        pipeline.output("verdict.md"),
        pipeline.output("table.md"),
        pipeline.output("table.tex"),
        pipeline.output("performance.csv"),
        pipeline.output("imbalance.csv"),
        pipeline.output("estimates.parquet"),
        pipeline.output("manifest.json"),
    log:
        pipeline.log("report"),
    localrule: True
    conda:
        "../../environment.yml"
    resources:
        mem_mb=pipeline.resource("report", "mem_mb"),
        runtime=pipeline.resource("report", "runtime"),
    params:
        job=pipeline.command("report"),
    message:
        "report: {wildcards.study}"
    shell:
        "{params.job} 2> {log:q}"
