import datetime
import subprocess
import sys

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from trial.r_files import save_rds
from trial.support import (
    CLEAN,
    DATA,
    OPTIONS,
    assert_clean,
    columns,
    load,
    noted,
    patients,
    refusal,
    rows,
    save,
)

from semitrial.readers.formats import read_table

FORMATS = DATA / "formats"
BINARY = [f"clean.{end}" for end in ("xpt", "sas7bdat", "dta", "sav", "zsav", "rds", "rda")]
FROM_R = ["several.RData", "list.rds", "write_table.txt", "write_table_comma.csv", "write_csv2.csv"]
LABELLED = ["labelled.dta", "labelled.sav", "labelled.rds", "labelled_spss.rds"]


def typed():
    table = columns()
    return table | {name: [*map(float, table[name])] for name in ("age", "baseline", "score")}


def workbook(folder, sheets, name="trial.xlsx", merged=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(folder / name)
    return folder / name


@pytest.mark.parametrize("name", BINARY + FROM_R)
def test_a_statistical_package_gives_the_clean_trial(name):
    assert_clean(load(FORMATS / name))


@pytest.mark.parametrize("name", [*LABELLED, "typed.rds"])
def test_labels_types_and_declared_missing_values_are_kept(name):
    trial = load(FORMATS / name)
    assert_clean(trial)
    assert trial.left_out == {"without an arm": 1, "without an outcome": 1}


@pytest.mark.parametrize("name", LABELLED)
def test_a_labelled_arm_can_be_named_by_its_code(name):
    trial = load(FORMATS / name, treatment={"column": "arm", "treated": "2"})
    assert trial.arms == ["Placebo", "Drug"]


def test_a_sas_file_in_a_code_page_needs_it_named(tmp_path):
    content = (FORMATS / "clean.xpt").read_bytes()
    for site in ("Málaga", "Zürich"):
        content = content.replace(site.encode(), f"{site} ".encode("latin-1"))
    path = save(tmp_path, content, "trial.xpt")
    assert "`encoding` option" in refusal(path)
    assert load(path, encoding="latin-1").strata.labels == ["Málaga", "Zürich"]


def test_labelled_codes_used_as_numbers_are_told():
    trial = load(FORMATS / "labelled.dta", continuous=["smoker"], categorical=[])
    assert noted(trial, "'smoker'", "'1 = Yes'")


def test_what_an_r_file_cannot_give_is_refused():
    assert "2 different columns named 'age'" in refusal(FORMATS / "two_ages.rds")
    assert "holds no table" in refusal(FORMATS / "matrix.rds")
    assert "has no column" in refusal(FORMATS / "several.RData", sheet="visits")
    assert "'(nested)' is not a number" in refusal(FORMATS / "typed.rds", continuous=["visits"])


@pytest.mark.parametrize("name", BINARY)
def test_a_file_cut_short_is_refused(tmp_path, name):
    content = (FORMATS / name).read_bytes()
    assert "is damaged" in refusal(save(tmp_path, content[: len(content) * 4 // 5], name))


@pytest.mark.parametrize("name", [*BINARY, "clean.parquet"])
def test_text_under_another_format_s_name_is_refused(tmp_path, name):
    assert "is damaged" in refusal(save(tmp_path, columns(), name))


def test_an_absent_file_and_a_needless_sheet_are_refused(tmp_path):
    assert "no trial file" in refusal(tmp_path / "absent.csv")
    assert "`sheet` is for workbooks" in refusal(CLEAN, sheet="Data")


def test_parquet_of_any_column_type(tmp_path):
    table = typed()
    data = {
        **table,
        "arm": pa.array(table["arm"]).dictionary_encode(),
        "site": [2**60 + (site == "Zürich") for site in table["site"]],
        "age": pa.array(table["age"]).cast(pa.int8()),
        "baseline": pa.array(columns()["baseline"]).cast(pa.decimal128(5, 1)),
        "smoker": [cell == "Yes" for cell in table["smoker"]],
    }
    pq.write_table(pa.table(data), tmp_path / "trial.parquet")
    assert_clean(load(tmp_path / "trial.parquet"))


def test_a_workbook_with_a_title_a_margin_and_numbers_as_text(tmp_path):
    body = rows(typed() | {"baseline": [cell.replace(".", ",") for cell in columns()["baseline"]]})
    content = [["Week 12"], [], *([None, *row] for row in body)]
    trial = load(workbook(tmp_path, {"Read me": [["About"]], "Data": content, "Empty": []}))
    assert_clean(trial)
    assert noted(trial, "sheet 'Data'")


def test_content_decides_between_a_workbook_and_text(tmp_path):
    assert_clean(load(workbook(tmp_path, {"Data": rows(typed())}, "trial.csv")))
    assert_clean(load(save(tmp_path, columns(), "export.xls")))


def test_of_two_fitting_sheets_one_must_be_named(tmp_path):
    path = workbook(tmp_path, {"Interim": rows(typed())[:40], "Final": rows(typed())})
    assert "several tables: 'Interim', 'Final'" in refusal(path)
    assert "Did you mean 'Final'?" in refusal(path, sheet="Finale")
    assert_clean(load(path, sheet="final"))


def test_a_cell_merged_down_rows_holds_for_each(tmp_path):
    trial = load(workbook(tmp_path, {"Data": rows(typed())}, merged=["B2:B4"]))
    assert_clean(trial)
    assert noted(trial, "merged")


def test_a_number_that_excel_made_a_date_is_refused_with_its_row(tmp_path):
    table = typed()
    table["baseline"][3] = datetime.date(2024, 4, 15)
    message = refusal(workbook(tmp_path, {"Data": [[], [], *rows(table)]}))
    assert "column 'baseline', row 7: '2024-04-15" in message


def test_a_stray_far_cell_is_refused_before_the_sheet_is_built(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path, {"Data": rows(typed())}))
    book.active["XFD1000000"] = "x"
    book.save(tmp_path / "far.xlsx")
    assert "stray cells" in refusal(tmp_path / "far.xlsx")


def test_the_analysis_of_a_csv_file_imports_no_data_frame_library():
    script = (
        "import sys, semitrial.trial.patients\n"
        "assert 'pydantic' not in sys.modules\n"
        "from semitrial.cli import main\n"
        "assert main(sys.argv[1:]) == 0\n"
        "assert not {'pandas', 'pyarrow'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", script, "analyze", CLEAN, *OPTIONS]
    done = subprocess.run(command, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt", "rds"])
def test_variable_labels_are_kept(tmp_path, suffix):
    frame, path = patients()[["arm", "age", "score"]], tmp_path / f"trial.{suffix}"
    labels = {"arm": "Planned arm", "score": "Größe (cm)"}
    if suffix == "rds":
        save_rds(tmp_path, frame, **{name: {"label": [text]} for name, text in labels.items()})
    else:
        write = getattr(pyreadstat, f"write_{suffix.replace('xpt', 'xport')}")
        write(frame, str(path), column_labels=labels)
    assert read_table(path).take([0, 1]).column_labels == {0: "Planned arm", 2: "Größe (cm)"}
