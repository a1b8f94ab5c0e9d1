"""Words that a study's report and an analysis's share."""

from collections.abc import Mapping, Sequence

from semitrial.errors import joined
from semitrial.randomization.design import Design
from semitrial.randomization.schemes import SCHEMES


def randomization(design: Design, arms: Sequence[str], strata: int) -> str:
    scheme = SCHEMES[design.scheme]
    text = scheme.description
    if strata == 1:
        text = text.removeprefix("stratified ").removesuffix(" in each stratum")
    if sizes := design.block_size:
        text += f" of {joined(map(str, sizes), 'or')}" + (" at random" if len(sizes) > 1 else "")
    if design.probability:
        text += f", favouring balance with probability {design.probability:g}"
    if design.weights and "weights" in scheme.settings:
        text += f" (weights: {joined(f'{k} {w:g}' for k, w in design.weights.items())})"
    if isinstance(share := design.allocation, tuple):
        text += (
            f", with arms {joined(arms)} in the ratio {':'.join(f'{part:.3g}' for part in share)}"
        )
    elif isinstance(share, Mapping):
        parts = (f"{100 * part:.3g}% in stratum {name}" for name, part in share.items())
        text += f", treating {joined(parts)}"
    else:
        text += f", treating {100 * share:.3g}%"
    return f"{text[0].upper()}{text[1:]}."
