"""What is asked of one trial's analysis, from the options of `analyze`."""

from collections.abc import Callable, Mapping, Sequence

from semitrial.analysis.randomization_test import DRAWS, Rerandomization
from semitrial.analysis.request import Request
from semitrial.errors import InputError
from semitrial.estimators.spec import EstimatorSpec, OwnFunction
from semitrial.randomization.design import Design
from semitrial.spec.fields import settings_of
from semitrial.spec.options import (
    AnalyzeOptions,
    RandomizationTest,
)

BESIDE_STUDY = {name for name, s in settings_of(AnalyzeOptions).items() if s.option.beside_study}
Functions = Mapping[str, OwnFunction]  # a Python caller's, by their names in `method`


def request_of(
    options: AnalyzeOptions,
    estimators: Sequence[EstimatorSpec],
    design: Callable[[], Design],
    default_seed: int,
) -> Request:
    margin, test = options.non_inferiority, None
    if options.test:
        test = Rerandomization(design(), DRAWS if options.draws is None else options.draws)
    elif stray := sorted(options.model_fields_set & RandomizationTest.model_fields.keys()):
        raise InputError(f"`{stray[0]}` is for `test` randomization. Add that.")
    if options.title and not options.report:
        raise InputError("`title` is that of the `report`. Add that.")
    seed = default_seed if options.seed is None else options.seed
    return Request(
        options,
        estimators,
        options.comparison,
        margin,
        test,
        seed,
        design=test.design if test else None,
    )
