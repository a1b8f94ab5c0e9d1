"""The primary analysis that a plan's finished results recommend."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from semitrial.study.file import StudyFile


def recommended(file: "StudyFile") -> set[str]:
    """One name for each effect and design. Empty unless the results are of the study as it is now.

    They are looked for in `results`, here and then beside the study.
    """
    for results in (Path("results"), file.document.path.parent / "results"):
        if not (sizes := results / file.name / "sample_size.csv").is_file():
            continue
        # Imported here, so that the analysis of a trial file does not wait for them.
        from semitrial.engine.graph import StageGraph
        from semitrial.store.manifest import is_current

        if is_current(sizes.parent, StageGraph(file, results).report.digest):
            with sizes.open(encoding="utf-8", newline="") as text:
                rows = csv.DictReader(text)
                return {row["estimator"] for row in rows if row["recommended"].lower() == "true"}
    return set()
