from snakemake.logging import logger
from snakemake.utils import min_version

from semitrial.engine.atlas import Atlas
from semitrial.engine.run import Run

min_version("9.27")


report: "workflow/report/workflow.rst"


# It reads config/config.yaml for the keys that `config` lacks, also in a module.
pipeline = Run(workflow, config, logger)
atlas = Atlas(pipeline, workflow, checkpoints)
RESULTS = pipeline.results
# A stage's folder is named by the digest of all that determines it. Its spec.json says what that is.
STAGES = RESULTS / "stages"


wildcard_constraints:
    digest="[0-9a-f]+",
    part=r"\d+-\d+",
    study="[^/]+",
    trial=r"\w+",


rule all:
    input:
        pipeline.targets("study"),


rule paper:
    input:
        pipeline.targets("paper"),


rule atlas:
    input:
        RESULTS / "atlas/atlas.csv",


include: "workflow/rules/population.smk"
include: "workflow/rules/replicates.smk"
include: "workflow/rules/results.smk"
include: "workflow/rules/atlas.smk"


onstart:
    pipeline.start()


onsuccess:
    pipeline.finish()


onerror:
    pipeline.finish(has_failed=True)
