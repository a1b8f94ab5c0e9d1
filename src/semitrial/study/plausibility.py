"""Check a plan's assumptions against its source trial, before any job starts."""

from collections.abc import Iterator

import numpy as np

from semitrial.planning import plausibility
from semitrial.study.file import StudyFile
from semitrial.study.source import TrialSource
from semitrial.trial.patients import NO_OUTCOME
from semitrial.words import Message


def implausible(file: StudyFile) -> Iterator[Message]:
    study = file.study
    if study.own_model:
        return
    if not (study.is_planning and isinstance(source := file.source, TrialSource)):
        return
    trial, kind, real = source.trial, source.kind, source.trial.observed
    left_out = sum(rows for reason, rows in trial.left_out.items() if reason.endswith(NO_OUTCOME))
    missing = left_out + len(trial.arm) - len(real)
    yield from plausibility.heavy_missingness(missing, len(real), bool(kind.visits))
    for effect in study.effect or () if study.comparison.is_ratio else ():
        yield from plausibility.of_ratio(effect, study.comparison.picks_winner, bool(study.margin))
    control = float(trial.reduced.outcome[trial.arm == 0].mean())
    if not (kind.is_shifted and study.comparison.is_defined(np.array(control))):
        return
    at_null, sd = kind.treated_mean(study.comparison, control, study.null), study.sd or real.std()
    for effect in study.effect or ():
        treated = kind.treated_mean(study.comparison, control, effect)
        yield from plausibility.of_effect(real, effect, treated, treated - at_null, float(sd))
