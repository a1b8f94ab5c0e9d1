"""Who was analysed: the flow from rows to patients, and their baseline by arm."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from semitrial.report.markup import UNDEFINED, Table
from semitrial.trial.patients import NO_OUTCOME, Counted, Measured, Trial
from semitrial.words import say


def flow_table(trial: Trial) -> Table:
    """Each line's total may hold rows that are in none of these arms."""
    analysed = np.bincount(trial.arm)
    lost = [[*trial.left_out_by_arm[reason], total] for reason, total in trial.left_out.items()]
    read = np.sum([[*analysed, analysed.sum()], *lost], axis=0)
    counts, left, is_counted = [("Rows read", read)], read, False
    for reason, own in zip(trial.left_out, np.array(lost), strict=True):
        if reason.endswith(NO_OUTCOME) and not np.array_equal(left, read) and not is_counted:
            counts.append(("Patients in these arms", left))
        is_counted |= reason.endswith(NO_OUTCOME)
        counts.append((f"Left out: {reason}", own))
        left = left - own
    counts += [("Patients analysed", np.append(analysed, analysed.sum()))]
    rows = [[name, *(f"{count:,}" for count in own)] for name, own in counts]
    notes = [say("analysis.tables.flow")] if lost else []
    return Table(
        "From rows read to patients analysed", ["", *trial.arms, "All rows"], rows, 1, notes
    )


def baseline_table(trial: Trial) -> Table | None:
    if not trial.baseline:
        return None
    sizes = np.bincount(trial.arm).tolist()
    rows = [
        row
        for each in trial.baseline
        for row in (_measured(each) if isinstance(each, Measured) else _counted(each, sizes))
    ]
    header = [
        "Covariate",
        "",
        *(f"{arm} (n\u00a0=\u00a0{n:,})" for arm, n in zip(trial.arms, sizes, strict=True)),
    ]
    header += [f"Std. diff., {arm}" if trial.arms[2:] else "Std. diff." for arm in trial.arms[1:]]
    notes = [say("analysis.tables.baseline")]
    return Table("Baseline, by arm", header, rows, 2, notes)


def _measured(column: Measured) -> Iterator[list[str]]:
    spread = max((sd for sd in column.sds if sd > 0), default=1)
    decimals = max(0, 2 - math.floor(math.log10(spread)))
    cells = [
        UNDEFINED if math.isnan(sd) else f"{mean:z.{decimals}f} ({sd:.{decimals}f})"
        for mean, sd in zip(column.means, column.sds, strict=True)
    ]
    yield [
        column.name,
        "mean (SD)",
        *cells,
        *_differences(column.means, [sd**2 for sd in column.sds]),
    ]
    if any(column.missing):
        yield ["", "missing", *map(str, column.missing), *[""] * (len(cells) - 1)]


def _counted(column: Counted, sizes: Sequence[int]) -> Iterator[list[str]]:
    for index, (level, counts) in enumerate(column.counts.items()):
        shares = [count / size for count, size in zip(counts, sizes, strict=True)]
        cells = [f"{count:,} ({share:.1%})" for count, share in zip(counts, shares, strict=True)]
        differences = _differences(shares, [share * (1 - share) for share in shares])
        yield ["" if index else column.name, level, *cells, *differences]


def _differences(means: Sequence[float], variances: Sequence[float]) -> Iterator[str]:
    for mean, variance in zip(means[1:], variances[1:], strict=True):
        spread = math.sqrt((variance + variances[0]) / 2)
        yield f"{(mean - means[0]) / spread:z.2f}" if spread > 0 else UNDEFINED
