"""Find which analysis is safe for the next trial, and how many patients it needs.

It writes a study from a past trial, never over an existing file, and runs it. Change that study
and `semitrial run` it to go further. Options that are not listed here go to Snakemake.

example:
  semitrial plan trial.csv --outcome score --treatment arm --treated drug \\
      --strata site --continuous baseline age --effect 2 --power 0.9 --dropout 0.1
"""

import argparse
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from semitrial.analysis.margin import Margin
from semitrial.base.quoting import printable, yaml_list, yaml_text
from semitrial.cli import hypotheses, trial_options
from semitrial.cli import run as run_command
from semitrial.cli.starter import trial_section
from semitrial.engine.locations import check_study_name
from semitrial.errors import InputError
from semitrial.estimators.methods import METHODS
from semitrial.study.document import StudyError
from semitrial.study.inputs import check_inputs
from semitrial.study.loading import load_study
from semitrial.trial.clean import load_trial
from semitrial.trial.patients import Trial

_METHODS = ("crude", "ancova", "logistic", "ancova_ridge", "ustat_leverage")
_OPTIONS = {"target_power": "--power", "estimators": "--method", "n": "--effect"}
_AS_GIVEN = ["horizon", "follow_up", "dropout", "sd", "control_risk", "pool_strata", "seed"]
_AS_GIVEN += ["replicates"]


def configure(parser: argparse.ArgumentParser) -> None:
    trial_options.add_trial_options(parser, required=True)
    add = parser.add_argument_group("the next trial").add_argument
    add(
        "--effect",
        required=True,
        type=float,
        nargs="+",
        metavar="E",
        help="to detect: treated minus control, in the outcome's units, or a ratio (--contrast)",
    )
    add("--power", type=float, default=0.8, help="(default: 0.8)")
    add("--dropout", type=float, metavar="SHARE", help="who will have no outcome, such as 0.1")
    add("--sd", type=float, help="of the outcome, in place of the past trial's")
    add("--control-risk", type=float, metavar="RISK", help="in place of the past trial's")
    add(
        "--follow-up",
        type=float,
        metavar="TIME",
        help="of each patient at most, if less than in the past trial",
    )
    hypotheses.add_scheme_options(add, "(default: block, within the strata)")
    hypotheses.add_margin_options(parser)
    trial_options.add_analysis_options(
        parser, f"those to compare with crude (default: {' '.join(_METHODS[1:])}, as they apply)"
    )
    add = parser.add_argument_group("the study").add_argument
    add("--study", default="plan.yaml", metavar="FILE", help="to write (default: plan.yaml)")
    run_command.add_run_options(add)
    add("--replicates", type=int, metavar="N", help="(default: enough to find each n within 2%%)")
    add("--seed", type=int, help="(default: 2025)")


def run(arguments: argparse.Namespace) -> int:
    path = Path(arguments.study)
    check_study_name(path)
    if path.suffix not in (".yaml", ".yml"):
        raise InputError(f"--study must name a .yaml file, not {path}.")
    if os.path.lexists(path):
        raise InputError(
            f"{path} exists, and is never overwritten. Run it with `semitrial run {path}`, or "
            "name a new file with --study."
        )
    _check_snakemake_options(arguments.snakemake_options)
    with trial_options.errors_as_options():
        trial = load_trial(Path(arguments.file), trial_options.trial_spec(arguments))
        text = "\n".join(_lines(arguments, trial, path.parent)) + "\n"
        _write(path, text)
    trial_options.tell(trial.reading_notes)
    print(f"Wrote {path}.", file=sys.stderr, flush=True)
    arguments.studies = [str(path)]
    return run_command.run(arguments)


def _check_snakemake_options(options: list[str]) -> None:
    """Now, since a mistyped option of ours would otherwise leave a study without it."""
    run_command.check_options(options)
    if not options:
        return
    from snakemake.cli import get_argument_parser

    if unknown := [w for w in get_argument_parser().parse_known_args(options)[1] if w[:1] == "-"]:
        raise InputError(f"Neither plan nor Snakemake has the option {unknown[0]}.")
    if not options[0].startswith("-"):
        raise InputError(f"{options[0]!r} belongs to no option.")


def _write(path: Path, text: str) -> None:
    """A study that cannot run is not left behind, where it would block the corrected command."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    try:
        check_inputs(load_study(path))
    except BaseException as error:
        path.unlink()
        if not isinstance(error, StudyError):
            raise
        option = _OPTIONS.get(error.key, "--" + error.key.replace("_", "-"))
        is_option = error.key in (*_OPTIONS, *_AS_GIVEN, "effect", "level", "contrast")
        raise InputError(f"{option}: " * is_option + error.problem) from None


def _lines(arguments: argparse.Namespace, trial: Trial, folder: Path) -> Iterator[str]:
    suited = (name for name in _METHODS if METHODS[name].outcome in (None, trial.kind.name))
    yield "# A planning study. To change it, edit it and then: semitrial run THIS_FILE"
    yield "trial:"
    # Only what was given: `init` is the place for hints.
    section = trial_section(_with_paths_from(folder, arguments), [])
    yield from (line for line in section if not line.lstrip().startswith("#"))
    yield "outcome_model: {kind: calibrated}"
    yield f"terms: {yaml_list(trial_options.term_groups(arguments))}"
    yield f"estimators: {yaml_list(dict.fromkeys(['crude', *(arguments.method or suited)]))}"
    yield "reference: crude"
    yield f"randomization: {{{', '.join(_randomization(arguments, trial))}}}"
    yield f"contrast: {trial_options.contrast(arguments).name}"
    yield f"effect: {arguments.effect}"
    contrast = trial_options.contrast(arguments)
    if margin := Margin.of(arguments.margin, arguments.better, contrast):
        yield f"margin: {margin.bound:+}"
        yield f"better: {margin.better}"
    yield "n: auto"
    yield f"target_power: {arguments.power!r}"
    yield f"level: {arguments.level!r}"
    for key in _AS_GIVEN:
        if (value := getattr(arguments, key)) is not None:
            yield f"{key}: {value!r}"
    yield "scale: 1"


def _with_paths_from(folder: Path, arguments: argparse.Namespace) -> argparse.Namespace:
    """A study's paths are relative to the study."""
    given = {key: value for key in ("file", "join") if (value := getattr(arguments, key))}
    paths = {
        key: value if Path(value).is_absolute() else os.path.relpath(value, folder.resolve())
        for key, value in given.items()
    }
    return argparse.Namespace(**vars(arguments) | paths)


def _randomization(arguments: argparse.Namespace, trial: Trial) -> Iterator[str]:
    yield f"scheme: {arguments.scheme or 'block'}"
    if arguments.block_size:
        yield f"block_size: {arguments.block_size}"
    if arguments.probability is not None:
        yield f"probability: {arguments.probability!r}"
    if arguments.ratio:
        parts = zip(trial.arms, hypotheses.ratio_of(arguments, len(trial.arms)), strict=True)
        ratio = ", ".join(f"{yaml_text(arm)}: {part:g}" for arm, part in parts)
        yield printable(f"allocation: {{arms: {{{ratio}}}}}")
