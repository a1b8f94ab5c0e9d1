from pathlib import Path

from snakemake.utils import min_version

from semitrial.pipeline.run import Run

min_version("9.27")


configfile: Path(workflow.basedir, "config", "config.yaml")


report: "workflow/report/workflow.rst"


pipeline = Run(workflow, config)


wildcard_constraints:
    digest="[0-9a-f]+",
    part=r"\d+-\d+",
    study="[^/]+",


rule all:
    input:
        pipeline.targets("study"),


rule paper:
    input:
        pipeline.targets("paper"),


include: "workflow/rules/population.smk"
include: "workflow/rules/replicates.smk"
include: "workflow/rules/results.smk"


onstart:
    pipeline.start()
