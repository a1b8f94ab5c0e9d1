checkpoint extract:
    """Take a public trial out of rdatasets, check it against its checksum, and write its studies."""
    input:
        request=atlas.extract_request,
    output:
        STAGES / "extract/{digest}/{trial}.csv",
        STAGES / "extract/{digest}/atlas_{trial}_observed.yaml",
        STAGES / "extract/{digest}/atlas_{trial}_calibrated.yaml",
    log:
        STAGES / "extract/{digest}/{trial}.log",
    localrule: True
    resources:
        mem_mb=500,
        runtime=5,
    params:
        job=pipeline.job,
    message:
        "extract: {wildcards.trial}"
    shell:
        "{params.job} extract {wildcards.digest} - 2> {log:q}"


rule summarize:
    """Write one table, report and manifest of several finished studies."""
    input:
        trials=ancient(atlas.trial_files),
        studies=atlas.manifests,
        request=atlas.request,
    # The rest of the folder has the names of a study's outputs, and a study may be called `atlas`.
    output:
        report(update(RESULTS / "atlas/atlas.csv"), category="atlas", labels={"file": "table"}),
    log:
        STAGES / "summarize/atlas.log",
    localrule: True
    resources:
        mem_mb=1000,
        runtime=15,
    params:
        job=pipeline.job,
        digest=atlas.digest,
    message:
        "summarize: the atlas"
    shell:
        "{params.job} summarize {params.digest} - 2> {log:q}"
