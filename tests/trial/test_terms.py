import numpy as np
import pytest

from semitrial.errors import InputError
from semitrial.trial.terms import Variables

VARIABLES = Variables(
    ["a", "b"], ["a missing"], ["g=x"], np.array([[2.0, 3.0, 5.0, 7.0]]), ["a", "b", "a", "g"]
)
EXPECTED = {
    "linear": {"a": 2, "b": 3, "a missing": 5},
    "indicators": {"g=x": 7},
    "squares": {"a^2": 4, "b^2": 9},
    "products": {"a*b": 6},
    "by_category": {"a*g=x": 14, "b*g=x": 21},
}
GROUPS = list(EXPECTED)


@pytest.mark.parametrize("groups", [*([group] for group in GROUPS), GROUPS[:2], GROUPS[::-1]])
def test_names_values_and_count_of_terms(groups):
    expected = [term for group in groups for term in EXPECTED[group].items()]
    names, values = VARIABLES.terms(groups)
    assert list(zip(names, values[0], strict=True)) == expected
    assert VARIABLES.count(groups) == len(expected)


def test_variables_in_no_term():
    assert VARIABLES.unused(["squares"]) == ["a missing", "g=x"]
    assert VARIABLES.unused(["linear", "by_category"]) == []


def test_too_many_products_are_refused():
    wide = Variables([f"x{index}" for index in range(100)], [], [], np.zeros((1, 100)), [])
    with pytest.raises(InputError, match="Too many covariate terms: 4,950"):
        wide.terms(["products"])
