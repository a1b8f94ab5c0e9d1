import numpy as np
import pytest

from semitrial.estimators.trials import pooled, pooled_codes


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ([30, 10, 12], [0, 1, 2]),
        ([30, 4, 12, 6], [0, 1, 2, 1]),
        ([30, 4, 12, 5], [0, 1, 1, 1]),
        ([12, 30, 12, 9], [0, 1, 2, 0]),
        ([30, 0, 12], [0, 1, 2]),
        ([0, 30, 3], [0, 1, 1]),
        ([2, 3], [0, 0]),
    ],
)
def test_strata_under_ten_are_joined_and_then_the_next_smallest(sizes, expected):
    assert pooled_codes(np.array([sizes]), 10).tolist() == [expected]


def test_each_trial_is_pooled_by_its_own_sizes():
    stratum = np.array([[0, 0, 0, 1, 1, 2], [0, 1, 1, 1, 2, 2], [0, 0, 1, 1, 2, 2]])
    assert pooled(stratum, 3, 2).tolist() == [
        [0, 0, 0, 1, 1, 1],
        [0, 1, 1, 1, 0, 0],
        [0, 0, 1, 1, 2, 2],
    ]
