"""Re-estimate a running trial's sample size, by the rule that its plan fixed.

The plan must have been run with `reestimate`. FILE is read with the plan's columns and options.
The arm is never read, and FILE need not have it. A record is written, never over an existing file.

example:
  semitrial reestimate plan.yaml interim.csv --enrolled 180
"""

import argparse
import math
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from semitrial import __version__
from semitrial.base.records import from_data
from semitrial.engine.locations import find_study
from semitrial.engine.summary import encodable
from semitrial.errors import InputError, counted
from semitrial.estimators.methods import roles
from semitrial.estimators.spec import Covariates
from semitrial.estimators.trials import Trials
from semitrial.outcomes import BINARY, KINDS
from semitrial.planning.recommendation import Allocation
from semitrial.planning.reestimation import reestimate
from semitrial.planning.two_stage import Procedure
from semitrial.report.markup import paragraphs
from semitrial.spec.study import Study
from semitrial.store.audit import source_files
from semitrial.store.files import file_checksum, json_checksum
from semitrial.store.manifest import NAME, Manifest, read_manifest
from semitrial.store.provenance import now
from semitrial.study.document import Document
from semitrial.trial.blinded import load_blinded
from semitrial.trial.dropout import with_visit_models
from semitrial.trial.patients import FILTERED, Trial
from semitrial.words import is_warning, say

# Of the interim's patients. With fewer, the plan's simulation says nothing about the rule.
_FEWEST = 0.5
_ON_TIME = 0.1  # The record warns of an interim that is off by more than this share.


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plan", metavar="PLAN.yaml", help="the study that `semitrial plan` wrote and ran")
    add("file", type=Path, metavar="FILE", help="the patients whose outcome is due by now")
    add("--join", type=Path, metavar="FILE", help="the running trial's subject-level file")
    add("--enrolled", type=int, metavar="N", help="randomized so far (default: those in FILE)")
    add("--results", type=Path, metavar="DIR", help="default: results, here or beside the plan")
    add(
        "--record",
        type=Path,
        default=Path("reestimation.md"),
        metavar="FILE",
        help="to write (default: reestimation.md)",
    )


def run(arguments: argparse.Namespace) -> int:
    path, record = find_study(arguments.plan), arguments.record
    if os.path.lexists(record):
        raise InputError(
            f"{record} exists, and is never overwritten. Name a new file with --record."
        )
    usual = [Path("results"), path.parent / "results"]
    folders = [each / path.stem for each in ([arguments.results] if arguments.results else usual)]
    document, folder = Document(path), next(filter(Path.exists, folders), folders[0])
    manifest = _finished(document, folder)
    procedure, study = _only_procedure(manifest, path), Study.model_validate(document.data)
    trial = _read(study, arguments.file, arguments.join)
    checksums = {
        file.name: file_checksum(file) for file in (arguments.file, arguments.join) if file
    }
    values = _applied(procedure, study, trial, arguments.file.name, arguments.enrolled)
    values |= {"checksums": checksums, "plan": path.name, "manifest": manifest["checksum"]}
    values |= {"version": __version__, "time": now()[:19].replace("T", " ")}
    notes = [("Warning: " if is_warning(n) else "Note: ") + str(n) for n in trial.reading_notes]
    texts = [
        say(f"reestimation.record.{k}", **values) for k in ("size", "timing", "found", "source")
    ]
    text = paragraphs("Blinded re-estimation of the sample size", [*filter(None, texts), *notes], 1)
    try:
        with record.open("x", encoding="utf-8", errors="replace") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{record} cannot be written: {error.strerror}.") from None
    print(encodable(text), end="")
    print(f"Wrote {record}.", file=sys.stderr)
    return 0


def _finished(document: Document, folder: Path) -> Manifest:
    """The manifest of this very plan. Neither the source trial nor the same version is needed."""
    path = document.path
    if not document.data.get("reestimate"):
        raise InputError(
            f"{path} plans no re-estimation. The rule must be fixed before the trial starts: add "
            "`reestimate: 0.7` to the plan, and run it."
        )
    if not (folder / NAME).is_file():
        raise InputError(
            f"{path} has no results in {folder}. Run it with `semitrial run {path}`, or name the "
            "folder that holds its results with --results."
        )
    manifest = read_manifest(folder)
    if manifest.get("reestimation", {}).get("plan") != json_checksum(document.data):
        raise InputError(
            f"{path} has changed since {folder} was made. Restore the plan that the protocol "
            "rests on; or, if the trial has not started, run it again."
        )
    for role, source, checksum in source_files(folder, manifest):
        if source.is_file() and file_checksum(source) != checksum:
            raise InputError(
                f"{source}, the {role} that {path} was planned from, has changed since. Restore "
                "it, and keep the running trial's data in a file of their own."
            )
    return manifest


def _only_procedure(manifest: Manifest, path: Path) -> Procedure:
    procedures = from_data(list[Procedure], manifest["reestimation"]["procedures"])
    if not procedures:
        raise InputError(f"{path} has no planned size, and so no rule. Its verdict says why.")
    if procedures[1:]:
        raise InputError(
            f"{path} holds {len(procedures)} plans. Keep the trial's own `effect` and "
            "`randomization`, and run it again."
        )
    return procedures[0]


def _read(study: Study, file: Path, join: Path | None) -> Trial:
    assert study.trial is not None
    if join and not study.trial.id:
        raise InputError("--join needs the patient's identifier, and the plan names no `id`.")
    if study.trial.join and not join:
        raise InputError(
            "The plan joins a subject-level file. Name the running trial's with --join."
        )
    spec = study.trial.model_copy(update={"file": str(file), "join": join and str(join)})
    return load_blinded(spec, study.keeps_missing)


def _applied(
    procedure: Procedure, study: Study, trial: Trial, file: str, enrolled: int | None
) -> dict[str, Any]:
    """The rule's result, as the values of the record."""
    rule, patients = procedure.rule, len(trial.arm)
    if rule.kind == BINARY.name and trial.kind.name != BINARY.name:
        raise InputError(f"The plan's outcome is binary, but {file} has values other than 0 and 1.")
    if patients < _FEWEST * rule.interim:
        raise InputError(
            f"{file} has {counted(patients, 'patient')} to analyse, and the plan re-estimates at "
            f"{rule.interim:,}. Wait until then."
        )
    excluded = trial.census.excluded.items()
    in_file = patients + sum(count for reason, [count] in excluded if reason != FILTERED)
    if enrolled is not None and enrolled < in_file:
        raise InputError(
            f"--enrolled is {enrolled:,}, but {file} has {in_file:,} patients already."
        )
    enrolled, dropout = enrolled or in_file, 0 if rule.handling else study.dropout or 0
    least = max(patients, math.floor(enrolled * (1 - dropout) + 1e-9))
    result = reestimate(rule, _as_batch(procedure, trial), least)
    mean, variance, coefficients, inflation = (values[0].item() for values in result.fit)
    if math.isnan(variance):
        raise InputError(
            f"Too few patients of {file} have an outcome to estimate its variance about the "
            f"{counted(coefficients, 'coefficient')} of the strata and terms. Wait for more."
        )
    n, step = int(result.n[0]), procedure.trials.design.step
    to_enrol = sum(Allocation(rule.shares, step, dropout).enrolled(n)) if dropout else n
    to_enrol = max(to_enrol, enrolled) if n > least else enrolled
    return {
        **{"rule": rule, "primary": procedure.trials.estimators[0].name, "dropout": dropout},
        **{"patients": patients, "enrolled": enrolled, "n": n, "to_enrol": to_enrol},
        **{"mean": mean, "variance": variance, "within": float(result.within[0])},
        **{"coefficients": coefficients, "inflation": inflation, "outcomes": len(trial.observed)},
        "needed": None if np.isnan(result.needed[0]) else float(result.needed[0]),
        "quantity": KINDS[rule.kind].say("mean"),
        "is_on_time": abs(patients / rule.interim - 1) <= _ON_TIME,
    }


def _as_batch(procedure: Procedure, trial: Trial) -> Trials:
    """With the terms of the primary analysis."""
    settings, [estimator] = procedure.trials, procedure.trials.estimators
    wanted = Covariates(settings.terms).for_estimator(estimator)
    terms = trial.variables.only(wanted.columns).terms(wanted.groups if roles(estimator)[1] else ())
    rows, strata = np.arange(len(trial.arm))[None], (trial.stratum[None], len(trial.strata.labels))
    batch = Trials(trial.outcome[None], trial.arm[None], 1, *strata, terms[1], rows)
    return with_visit_models(batch, trial, rows, settings.visit_models, wanted)
