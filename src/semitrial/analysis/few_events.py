"""The warnings of a kind of outcome, with the method that it falls back on when events are few."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

from semitrial.analysis.effects import Effect, Layout, effects_of
from semitrial.analysis.estimation import estimate_effects
from semitrial.analysis.margin import Margin, margin_tests
from semitrial.estimators.methods import Choice
from semitrial.estimators.spec import EstimatorSpec
from semitrial.outcomes.contrasts import Contrast
from semitrial.outcomes.kind import OutcomeKind
from semitrial.outcomes.model import Outcomes
from semitrial.words import Note, message


class Fallback(NamedTuple):
    warnings: Sequence[Note]
    effects: Sequence[Effect] = ()  # none if the method was asked for anyway
    tests: Mapping[tuple[str, str], dict[str, float]] = MappingProxyType({})


def few_events(
    kind: OutcomeKind,
    outcomes: Outcomes,
    layout: Layout,
    estimators: Sequence[EstimatorSpec],
    contrast: Contrast,
    level: float,
    margin: Margin | None = None,
) -> Fallback:
    warnings, asked = kind.cautions(outcomes), {e.method for e in estimators}
    name = kind.fallback(outcomes)
    if name is None or name in asked:
        return Fallback([] if asked == {name} else warnings)
    estimator = EstimatorSpec(name, name, on_complete_cases=True)
    if contrast.name not in Choice.of(name).method.contrasts:
        contrast, margin = kind.contrasts[0], None
    observed = replace(layout.trial, outcome=outcomes.values[None])
    fit = estimate_effects([(estimator, observed)], contrast, list, kind)[name]
    effects = effects_of(estimator, fit, layout, contrast, level)
    tests = margin_tests(name, fit, margin, contrast, layout.arms)
    results = [
        message(
            "cautions.fallback",
            effect=effect,
            quantity=kind.say_contrast(contrast),
            level=level,
            has_visits=bool(kind.visits),
            p_margin=tests[name, effect.arm].get("p_noninferiority"),
        )
        for effect in effects
        if not effect.failure
    ]
    # A user's own function may have the same name, and then keeps it.
    is_free = name not in (each.name for each in estimators)
    text = " ".join(map(str, [*warnings, *results]))
    return Fallback([text], effects, tests) if is_free else Fallback([text])
