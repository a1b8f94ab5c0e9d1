import csv
import gzip
import unicodedata

import pytest
from trial.support import assert_clean, columns, load, noted, refusal, save, text, with_cell

TEXT = text(columns())
LINES = TEXT.splitlines(keepends=True)
SEMICOLONS = text(columns(), ";").replace(".", ",")
IDS = [str(number) for number in range(60)]
SAME = {
    "UTF-8 mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 LE without a mark": TEXT.encode("utf-16-le"),
    "UTF-16 BE without a mark": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "Windows-1252": TEXT.encode("cp1252"),
    "decomposed accents": "".join(LINES[:9]) + unicodedata.normalize("NFD", "".join(LINES[9:])),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "Ctrl-Z": TEXT + "\x1a",
    "semicolons and decimal commas": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "tabs": text(columns(), "\t"),
    "bars": text(columns(), "|"),
    "aligned by spaces": TEXT.replace(",", "   "),
    "spaces around commas": TEXT.replace(",", " , "),
    "all quoted": text(columns(), quoting=csv.QUOTE_ALL),
    "title": "Trial 7, week 12\nExported by: lab\n\n" + TEXT,
    "title as wide as the table": "a,b,c,d,e,f\n" + TEXT,
    "footer": TEXT + "\nSource: the registry\n",
    "empty rows": TEXT.replace("\n", "\n\n,,,,,\n"),
    "empty columns": "".join(f",{line.strip()},,\n" for line in LINES),
    "separator after each row": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "separator after the header": TEXT.replace("\n", ",\n", 1),
    "named row names": {"": IDS} | columns(),
    "headers in capitals": LINES[0].upper().replace(",", "\u00a0,") + "".join(LINES[1:]),
    "comment of two lines": columns() | {"comment": ["seen late,\nby phone"] * 60},
    "other separators in a cell": columns() | {"drugs; doses": ["a; b"] * 60},
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_as_people_save_it_gives_the_clean_trial(tmp_path, name):
    assert_clean(load(save(tmp_path, SAME[name])))


def with_line(number, line, lines=LINES):
    return "".join([*lines[: number - 1], line + "\n", *lines[number:]])


COMMENTED = text(columns() | {"comment": [""] * 60}).splitlines(keepends=True)
TRAILING = [LINES[0], *(line.replace("\n", ",\n") for line in LINES[1:])]
REFUSED = {
    "short row": (with_line(5, "Drug,Málaga,57,Yes,7.4"), "line 5 has 5 fields"),
    "long row": (with_line(5, "Drug,Málaga,57,15,4,Yes,7.4"), "line 5 has 7 fields"),
    "long row with an empty end": (
        with_line(5, "Drug,Málaga,57,15.4,Yes,7,4,", COMMENTED),
        "line 5 has 8 fields",
    ),
    "short row with an empty end": (
        with_line(5, "Drug,Málaga,57,15.4,7.4,", TRAILING),
        "line 5 has 6 fields",
    ),
    "text among the rows": (with_line(5, "Second wave"), "line 5 has 1 field"),
    "open quote": (with_line(5, 'Drug,"Málaga,57,15.4,Yes,7.4'), "line 5 cannot be read"),
    "two encodings": (
        "".join(LINES[:4]).encode() + "".join(LINES[4:]).encode("cp1252"),
        "line 2 is UTF-8 and line 5 is not",
    ),
    "unknown code page": (TEXT.replace("á", "ť").encode("cp1250"), "line 2 is neither"),
    "compressed": (gzip.compress(TEXT.encode()), "is not text"),
    "empty": ("", "is empty"),
    "header only": (LINES[0], "no rows"),
    "no header": ("".join(LINES[1:]), "has no column 'score'"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, name):
    content, cause = REFUSED[name]
    assert cause in refusal(save(tmp_path, content))


def test_unquoted_decimal_commas_are_not_taken_for_row_names(tmp_path):
    body = "".join(f"{i},{40 + i},{i % 7},{i % 3},{i % 2}\n" for i in range(30))
    path = save(tmp_path, "id,age,score,arm\n" + body)
    arms = {"column": "arm", "treated": "1"}
    message = refusal(path, treatment=arms, strata=[], continuous=["age"], categorical=[])
    assert "one field more than the header" in message


def test_a_guessed_code_page_is_told_and_can_be_named(tmp_path):
    path = save(tmp_path, TEXT.replace("Málaga", "Plzeň").encode("cp1250"))
    assert noted(load(path), "Windows-1252")
    assert "`encoding`" in refusal(path, outcome="skóre")
    assert load(path, encoding="cp1250").strata.labels == ["Plzeň", "Zürich"]
    assert "no encoding 'klingon'" in refusal(path, encoding="klingon")
    assert "line 2 is not valid utf-8" in refusal(path, encoding="utf-8")


def test_skipped_text_is_told(tmp_path):
    trial = load(save(tmp_path, "Week 12\n" + TEXT + "Source: the registry\n"))
    assert noted(trial, "header is line 2")
    assert noted(trial, "from line 63")


def test_line_numbers_count_titles_blank_lines_and_cells_of_two_lines(tmp_path):
    table = with_cell("age", 2, "old") | {"comment": ["one\ntwo", *[""] * 59]}
    assert "line 7: 'old'" in refusal(save(tmp_path, "Title\n\n" + text(table)))


def test_duplicate_headers_matter_only_where_they_are_used_and_differ(tmp_path):
    def twice(name, cells):
        return save(tmp_path, text(columns() | {"COPY": cells}).replace("COPY", name))

    assert_clean(load(twice("age", columns()["age"])))
    assert_clean(load(twice("AGE", IDS)))
    assert "2 different columns named 'age', at positions 3, 7" in refusal(twice("age", IDS))
