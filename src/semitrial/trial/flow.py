"""The flow of patients from randomization to the analysis. Other accounts count rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from semitrial.trial.patients import FILTERED, Trial
from semitrial.words import Message, message


@dataclass(frozen=True)
class PatientFlow:
    """Each sequence has a count for each of the trial's `arms`, and its sum is the total."""

    randomized: Sequence[int]
    excluded: Mapping[str, Sequence[int]]  # by reason, such as "without an outcome"
    analysed: Sequence[int]
    imputed: Mapping[str, Sequence[int]]  # among those analysed, by DTYPE
    other_arms: Mapping[str, int]  # the patients of each arm that is not compared
    without_arm: int
    # Without `id`, the patients whom a filter removes cannot be counted, and `randomized` is then
    # only those whom it keeps.
    is_after_filter: bool
    caveats: Sequence[Message]  # what the files do not show

    @property
    def in_files(self) -> int:
        return sum(self.randomized) + sum(self.other_arms.values()) + self.without_arm


def patient_flow(trial: Trial) -> PatientFlow:
    census, analysed = trial.census, np.bincount(trial.arm).tolist()
    filtered_rows = trial.left_out.get(FILTERED, 0)
    is_after_filter = filtered_rows > 0 and not census.is_identified
    caveats = [message("rows.flow.unidentified", rows=filtered_rows)] if is_after_filter else []
    if not census.has_subject_file:
        caveats.append(message("rows.flow.no_subject_file", is_filtered=filtered_rows > 0))
    return PatientFlow(
        randomized=np.sum([analysed, *census.excluded.values()], axis=0).tolist(),
        excluded=census.excluded,
        analysed=analysed,
        imputed=trial.imputed,
        other_arms=census.other_arms,
        without_arm=census.without_arm,
        is_after_filter=is_after_filter,
        caveats=caveats,
    )
