"""The order in which a plan prefers its estimators, before any is simulated.

ICH E9 and the FDA's guidance of 2023 ask for an analysis of all randomized patients that adjusts
for the strata of the randomization, and for the covariates that were named in advance.
"""

import math
from collections.abc import Mapping, Sequence

from semitrial.analysis.dropout import COMPLETE_CASES, handling_of
from semitrial.estimators.methods import Choice, is_oracle, roles
from semitrial.estimators.spec import EstimatorSpec
from semitrial.outcomes.kind import OutcomeKind
from semitrial.planning.ranking import Estimators, Omissions


def describe_estimators(
    specs: Sequence[EstimatorSpec],
    terms: Mapping[str, int],
    named_terms: int,
    has_strata: bool,
    reference: str,
    kind: OutcomeKind,
) -> Estimators:
    """`terms` counts each one's, and `named_terms` those of the study itself.

    A study's own function is taken to adjust, and to be more complex than any built-in one.
    """

    def simplicity(spec: EstimatorSpec) -> tuple[float, int]:
        method = Choice.of(spec.method).method if isinstance(spec.method, str) else None
        return method.complexity if method else math.inf, terms[spec.name]

    def omissions(spec: EstimatorSpec) -> Omissions:
        uses_strata, adjusts = roles(spec)
        return Omissions(
            patients=bool(kind.visits) and handling_of(spec, kind) == COMPLETE_CASES,
            strata=has_strata and not uses_strata,
            covariates=(terms[spec.name] if adjusts else 0) < named_terms,
        )

    usable = sorted((spec for spec in specs if not is_oracle(spec)), key=simplicity)
    return Estimators(
        names=[spec.name for spec in specs],
        by_simplicity=[spec.name for spec in usable],
        adjusting=[spec.name for spec in specs if roles(spec)[1]],
        reference=reference,
        omissions={spec.name: omissions(spec) for spec in specs},
    )
