"""Who was analysed: the flow of patients, and their baseline by arm."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from semitrial.analysis.dropout import Attendance
from semitrial.base.labels import label_key
from semitrial.report.markup import UNDEFINED, Table
from semitrial.trial.flow import patient_flow
from semitrial.trial.patients import Counted, Measured, Trial
from semitrial.words import say


def flow_table(trial: Trial, used: Sequence[int] = ()) -> Table:
    """With visits, `used` counts each arm's patients in the primary analysis."""
    flow = patient_flow(trial)
    others = {f"In another arm: {arm}": count for arm, count in flow.other_arms.items()}
    others |= {"Without a known arm": flow.without_arm} if flow.without_arm else {}
    start = "Patients whom the filter keeps" if flow.is_after_filter else "Patients in the data"
    totals = {start: flow.in_files, **others} if others else {}
    by_arm = {
        "Randomized, and kept by the filter" if flow.is_after_filter else "Randomized": (
            flow.randomized
        ),
        **{f"Excluded: {reason}": counts for reason, counts in flow.excluded.items()},
        **(_attendance(trial, used) if trial.kind.visits else {"Analysed": flow.analysed}),
        **{f"Of whom imputed: {method}": counts for method, counts in flow.imputed.items()},
    }
    rows = [[name, *[""] * len(trial.arms), f"{total:,}"] for name, total in totals.items()]
    rows += [[name, *(f"{n:,}" for n in (*counts, sum(counts)))] for name, counts in by_arm.items()]
    notes = [say("rows.flow.first_reason")] if len(flow.excluded) > 1 else []
    notes += map(str, flow.caveats)
    return Table(
        "Patients, from randomization to analysis", ["", *trial.arms, "All"], rows, 1, notes
    )


def _attendance(trial: Trial, used: Sequence[int]) -> dict[str, Sequence[int]]:
    at_target, earlier, never = (counts.tolist() for counts in Attendance.of(trial))
    if trial.kind.visits[1:]:
        rows = {f"Seen at the target visit, {trial.kind.visits[-1]}": at_target}
        rows |= {"Seen only at earlier visits": earlier, "Never seen": never}
    else:
        rows = {"With an outcome": at_target, "Without an outcome": never}
    return rows | {"In the primary analysis": used}


def baseline_table(trial: Trial) -> Table | None:
    if not trial.baseline:
        return None
    sizes = np.bincount(trial.arm).tolist()
    labels, rows = {label_key(name): label for name, label in trial.labels.items()}, []
    for column in trial.baseline:
        label = labels.get(label_key(column.name), column.name)
        # The notes and the list of terms go by the column's name.
        name = label if label_key(label) == label_key(column.name) else f"{label} [{column.name}]"
        lines = _measured(column) if isinstance(column, Measured) else _counted(column, sizes)
        rows += [["" if index else name, *line] for index, line in enumerate(lines)]
    header = [
        "Covariate",
        "",
        *(f"{arm} (n\u00a0=\u00a0{n:,})" for arm, n in zip(trial.arms, sizes, strict=True)),
    ]
    header += [f"Std. diff., {arm}" if trial.arms[2:] else "Std. diff." for arm in trial.arms[1:]]
    notes = [say("analysis.tables.baseline", kind=trial.kind)]
    return Table("Baseline, by arm", header, rows, 2, notes)


def _measured(column: Measured) -> Iterator[list[str]]:
    spread = max((sd for sd in column.sds if sd > 0), default=1)
    decimals = max(0, 2 - math.floor(math.log10(spread)))
    cells = [
        UNDEFINED if math.isnan(sd) else f"{mean:z.{decimals}f} ({sd:.{decimals}f})"
        for mean, sd in zip(column.means, column.sds, strict=True)
    ]
    yield ["mean (SD)", *cells, *_differences(column.means, [sd**2 for sd in column.sds])]
    if any(column.missing):
        yield ["missing", *map(str, column.missing), *[""] * (len(cells) - 1)]


def _counted(column: Counted, sizes: Sequence[int]) -> Iterator[list[str]]:
    for level, counts in column.counts.items():
        shares = [count / size for count, size in zip(counts, sizes, strict=True)]
        cells = [f"{count:,} ({share:.1%})" for count, share in zip(counts, shares, strict=True)]
        differences = _differences(shares, [share * (1 - share) for share in shares])
        yield [level, *cells, *differences]


def _differences(means: Sequence[float], variances: Sequence[float]) -> Iterator[str]:
    for mean, variance in zip(means[1:], variances[1:], strict=True):
        spread = math.sqrt((variance + variances[0]) / 2)
        yield f"{(mean - means[0]) / spread:z.2f}" if spread > 0 else UNDEFINED
