import pytest
from trial.support import assert_clean, columns, load, noted, refusal, save, text, with_cell


def outcomes(folder, cells, delimiter=";", other="1", **settings):
    """A trial whose outcome column is these four cells."""
    table = {"arm": ["Drug", "Placebo"] * 2, "score": cells, "age": [other, "2", "3", "4"]}
    path = save(folder, text(table, delimiter))
    return load(path, strata=[], continuous=["age"], categorical=[], **settings)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "2,000", "7", "0.5"], [1234.5, 2000, 7, 0.5]),
        (["1.234,5", "2.000", "7", "0,5"], [1234.5, 2000, 7, 0.5]),
        (["1 234,5", "2\u00a0000", "7", ",5"], [1234.5, 2000, 7, 0.5]),
        (["1'234.5", "2’000", "+7", ".5"], [1234.5, 2000, 7, 0.5]),
        (["1,234", "2,696", "0,861", "3"], [1.234, 2.696, 0.861, 3]),
        (["−1.5", "1e-3", "2E+2", " ７ "], [-1.5, 0.001, 200, 7]),
        (["TRUE", "false", "False", "true"], [1, 0, 0, 1]),
    ],
)
def test_spellings_of_numbers(tmp_path, cells, values):
    assert outcomes(tmp_path, cells).outcome.tolist() == values


def test_a_number_with_two_readings_needs_its_decimal_mark(tmp_path):
    cells = ["7", "1.234", "2.696", "9"]
    with pytest.raises(ValueError, match=r"'score', line 3: '1.234' could be 1.234 or 1234"):
        outcomes(tmp_path, cells)
    assert outcomes(tmp_path, cells, decimal=".").outcome[1] == 1.234
    assert outcomes(tmp_path, cells, decimal=",").outcome[1] == 1234
    assert outcomes(tmp_path, cells, delimiter=",").outcome[1] == 1.234


def test_thousands_inferred_from_another_column_are_told(tmp_path):
    trial = outcomes(tmp_path, ["7", "1.234", "2.696", "9"], other="1,5")
    assert trial.outcome[1] == 1234
    assert noted(trial, "'1.234' was read as 1234")


@pytest.mark.parametrize(
    "cell", ["<10", "12 kg", "45%", "inf", "1e999", "1.7e38", "1_000", "1.2.3", "#DIV/0!", "15,4"]
)
def test_a_cell_that_is_no_number_names_column_line_and_value(tmp_path, cell):
    message = refusal(save(tmp_path, with_cell("baseline", 3, cell)))
    assert f"column 'baseline', line 5: {cell!r}" in message


@pytest.mark.parametrize("cell", ["", " ", "NA", "n/a", "#N/A", ".", "NaN", "NULL", "-", ".a"])
def test_spellings_of_a_missing_number(tmp_path, cell):
    trial = load(save(tmp_path, with_cell("score", 3, cell)))
    assert trial.left_out == {"without an outcome": 1}


def test_none_among_numbers_is_missing_and_told_since_it_could_mean_zero(tmp_path):
    path = save(tmp_path, with_cell("score", 3, "None"))
    assert noted(load(path), "'None' was read as missing")
    assert "'None' is not a number" in refusal(path, not_missing=["None"])


@pytest.mark.parametrize(
    ("cell", "code"), [("-99.0", "-99"), ("99.90", "99.9"), ("ND", "nd"), ("1e99", "1e99")]
)
def test_missing_codes_match_any_spelling(tmp_path, cell, code):
    trial = load(save(tmp_path, with_cell("score", 3, cell)), missing_codes=[code])
    assert trial.left_out == {"without an outcome": 1}


def test_a_likely_missing_code_is_used_but_told(tmp_path):
    trial = load(save(tmp_path, with_cell("score", 3, "-999")))
    assert trial.outcome[3] == -999
    assert noted(trial, "'score', -999 lies far")
    assert not outcomes(tmp_path, ["99", "80", "120", "101"]).notes


def test_text_in_a_row_that_is_left_out_does_no_harm(tmp_path):
    assert_clean(load(save(tmp_path, text(columns()) + "Other,Málaga,old,low,Yes,none given\n")))
