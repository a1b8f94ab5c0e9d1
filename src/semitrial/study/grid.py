"""Expand a study's lists into scenarios, and its replicates into batches."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from semitrial.randomization.design import Design
from semitrial.randomization.schemes import SCHEMES
from semitrial.spec.study import Study

VARIABLES = ("n", "p", "effect", "randomization")
_TAKEN = {*VARIABLES, "arm", "estimator"}  # An argument of such a name is shown as arg_NAME.
_FIRST_BATCH = 1000
# Up to this many patients, the first batch is twice as long, so that its job is worth starting.
_SMALL_TRIAL = 500
_BATCH_PATIENTS = 12_000_000


@dataclass(frozen=True)
class Scenario:
    n: int
    p: int | None
    effect: float | None
    design: Design
    args: Mapping[str, Any] = field(default_factory=dict)  # its values of the function's grid

    @property
    def shown_args(self) -> dict[str, Any]:
        names = (f"arg_{key}" if key in _TAKEN else key for key in self.args)
        values = (json.dumps(v) if isinstance(v, list | dict) else v for v in self.args.values())
        return dict(zip(names, values, strict=True))

    @property
    def randomization(self) -> str:
        return design_name(self.design)

    @property
    def values(self) -> dict[str, int | float | str | None]:
        values = (self.n, self.p, self.effect, self.randomization)
        return dict(zip(VARIABLES, values, strict=True))

    @property
    def name(self) -> str:
        """It depends only on this scenario's settings, so it stays the same as a grid grows."""
        p = "" if self.p is None else f"_p{self.p}"
        effect = "" if self.effect is None else f"_effect{self.effect:.12g}"
        args = "".join(f"_{key}={_in_name(value)}" for key, value in self.args.items())
        return f"n{self.n}{p}{effect}{args}_{self.randomization}"


def scenarios(study: Study, designs: Sequence[Design]) -> list[Scenario]:
    effects = [effect + 0.0 for effect in study.effect] if study.effect else [None]  # −0 becomes 0
    counts: Sequence[int | None] = [*(study.p or ())] or [None]
    grid = study.own_model.grid if study.own_model else {}
    args = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    return [
        Scenario(n, p, effect, design, given)
        for n, p, effect, given, design in product(study.n, counts, effects, args, designs)
    ]


def _in_name(value: object) -> str:
    if isinstance(value, str):
        return value
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, separators=(",", ":"))


def design_name(design: Design) -> str:
    """The scheme, its block sizes, and any other setting that is not the default."""
    name = design.scheme + "-".join(map(str, design.block_size))
    for key, word in (("allocation", "alloc"), ("probability", "prob"), ("weights", "weights")):
        value = getattr(design, key)
        is_plain = design.is_equal and isinstance(value, tuple)
        if value != getattr(SCHEMES[design.scheme].defaults, key) and not is_plain:
            numbers = [value[k] for k in sorted(value)] if isinstance(value, Mapping) else value
            name += f"_{word}" + "-".join(f"{number:.3g}" for number in np.ravel(numbers))
    return name


def largest_batch(n: int) -> int:
    return max(_BATCH_PATIENTS // n, 1)


def batches(replicates: int, n: int, batch_size: int | None) -> list[str]:
    """Batch names, `start-stop`.

    By default batches double, so that a small study uses two cores and a large one has few jobs.
    No boundary but the last depends on `replicates`, so raising it keeps the finished batches.
    """
    first, largest = _FIRST_BATCH * (2 if n <= _SMALL_TRIAL else 1), largest_batch(n)
    parts, start = [], 0
    while start < replicates:
        stop = min(start + (batch_size or min(max(start, first), largest)), replicates)
        parts.append(f"{start}-{stop}")
        start = stop
    return parts
