import pytest

from semitrial.trial.rows import schedule


@pytest.mark.parametrize(
    "labels",
    [
        ["2", "10", "10.5"],
        ["Week 2", "week 4", "WEEK 12"],
        ["Week-2", "Week-12"],
        ["Day -7", "Day 1", "Day 14"],
        ["1 month", "3 months", "12 months"],
        ["V3", "V10"],
        ["0,5", "1", "1,5"],
        ["Cycle 1 Day 8", "Cycle 1 Day 15", "Cycle 2 Day 1"],
        ["week_4_arm_1", "week_12_arm_1"],
    ],
)
def test_visits_are_ordered_by_their_numbers(labels):
    assert schedule.in_order(labels[::-1]) == labels
    assert schedule.in_order(sorted(labels)) == labels


@pytest.mark.parametrize(
    "labels",
    [
        ["Day 14", "Week 4"],
        ["Early", "Late"],
        ["Week 4", "Final"],
        ["Week 4", "Week 04"],
        ["Week 4", "Unscheduled 1"],
        ["01/03/2024", "02/01/2024"],
    ],
)
def test_an_unclear_order_is_not_guessed(labels):
    assert schedule.in_order(labels) is None


def test_adams_numbers_order_any_labels_unless_the_labels_contradict_them():
    numbers = {"Day 14": 1, "Week 4": 2, "Week 12": 3, "Final": 9}
    assert schedule.in_order(sorted(numbers), numbers) == [*numbers]
    assert schedule.in_order(sorted(numbers), numbers | {"Week 4": 4}) is None
    assert schedule.in_order(sorted(numbers), numbers | {"Final": 3}) is None


def test_baselines_are_told_by_name():
    before = "Baseline|SCREENING|0|Week 0|Day -1|Visit 2 (Week 0)|BL.PD.avg|bdi.pre|week_0_arm_1"
    after = "Week 10|0.5|Week-2|Post-baseline 1|Week 4 pre-dose|pressure_2|Visit 1|table_4|D1 H0"
    assert all(map(schedule.is_baseline, before.split("|")))
    assert not any(map(schedule.is_baseline, after.split("|")))
