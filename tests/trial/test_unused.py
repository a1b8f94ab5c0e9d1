"""What is not used never stops a file from being read, and a remedy for what is used works."""

import gzip
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from trial.support import (
    CLEAN,
    DATA,
    assert_clean,
    columns,
    from_frame,
    load,
    noted,
    refusal,
    save,
    save_frame,
    text,
)


def clean(**more):
    return pd.read_csv(CLEAN).assign(**more)


def replaced(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))
    return path


@pytest.mark.parametrize("suffix", ["csv", "xpt", "dta", "sav"])
def test_text_in_another_encoding(tmp_path, suffix):
    path = save_frame(tmp_path, clean(remark=np.resize(["cafQ au lait", "tea"], 60)), suffix)
    replaced(path, b"cafQ", b"caf\xe9")
    assert_clean(trial := load(path))
    assert trial.strata.labels == ["Málaga", "Zürich"]
    assert "`encoding` option" in refusal(path, categorical=["remark"])
    trial = load(path, categorical=["remark"], encoding="cp1252")
    assert trial.baseline[-1].counts.keys() == {"café au lait", "tea"}


@pytest.mark.parametrize(("version", "encoding"), [(117, None), (117, "cp1252"), (118, "cp1252")])
def test_stata_long_strings_in_a_code_page(tmp_path, version, encoding):
    frame = clean(site=lambda f: f["site"].map({"Málaga": "MQlaga", "Zürich": "Zurich"}))
    frame["arm"] = frame["arm"].astype("category")  # its labels come after the long strings
    frame.to_stata(path := tmp_path / "t.dta", version=version, convert_strl=["site"])
    trial = load(replaced(path, b"MQlaga", b"M\xe1laga"), encoding=encoding)
    assert_clean(trial)
    assert trial.strata.labels == ["Málaga", "Zurich"]


@pytest.mark.parametrize(
    ("suffix", "write", "form"),
    [
        ("xpt", pyreadstat.write_xport, "DATE9."),
        ("dta", pyreadstat.write_dta, "%td"),
        ("sav", pyreadstat.write_sav, "DATE11"),
    ],
)
def test_an_impossible_date_spoils_no_other_column(tmp_path, suffix, write, form):
    frame = clean(end=1e15, seen=pd.Timestamp("2020-01-02").date())
    write(frame, str(path := tmp_path / f"t.{suffix}"), variable_format={"end": form})
    assert_clean(load(path, where={"seen": "2020-01-02"}))


def test_parquet_columns_that_python_cannot_hold(tmp_path):
    table = pa.Table.from_pandas(clean())
    table = table.append_column("end", pa.array([2**31 - 1] * 60, pa.int32()).cast(pa.date32()))
    table = table.append_column("remark", pa.array([b"caf\xe9"] * 60).view(pa.string()))
    pq.write_table(table, path := tmp_path / "t.parquet")
    assert_clean(load(path))
    assert "cannot be decoded" in refusal(path, categorical=["remark"])
    start = pq.read_metadata(path).row_group(0).column(6).dictionary_page_offset
    data = path.read_bytes()
    path.write_bytes(data[:start] + b"\xff" * 12 + data[start + 12 :])
    assert_clean(load(path))
    assert "Column 'end' of t.parquet cannot be read" in refusal(path, categorical=["end"])


def test_arrays_in_a_data_frame_and_a_very_long_text(tmp_path):
    assert_clean(from_frame(clean(series=[np.arange(3)] * 60)))
    assert_clean(load(save(tmp_path, text(columns() | {"letter": ["x" * 200_000] + [""] * 59}))))


@pytest.mark.parametrize("fault", ["new error", "long duration", "far cell"])
def test_a_workbook_s_unused_cells_and_sheets(tmp_path, fault):
    book = openpyxl.load_workbook(path := save_frame(tmp_path, clean(other=1), "xlsx"))
    cell = book.active["G2"]
    if fault == "new error":
        cell.value, cell.data_type = "#SPILL!", "e"
    elif fault == "long duration":
        cell.value, cell.number_format = 2e9, "[h]:mm:ss"
    else:
        book.create_sheet("Notes")["XFD1000000"] = "x"
    book.save(path)
    assert_clean(load(path))


def r_entry(name, content):
    """A workspace's entry, in R's serialization."""
    return struct.pack(">4i", 0x402, 1, 0x40009, len(name)) + name.encode() + content


R_OBJECTS = {
    "raw": [struct.pack(">2i", 24, 3) + b"abc"],
    "weak reference": [struct.pack(">i", 23)],
    "base namespace": [struct.pack(">i", 250)],
    "package": [struct.pack(">5i", 248, 0, 1, 0x40009, 13) + b"package:stats"],
    "many": [struct.pack(">3i", 13, 1, 7)] * 3000,
}


@pytest.mark.parametrize("kind", R_OBJECTS)
def test_other_objects_in_an_r_workspace(tmp_path, kind):
    content = gzip.decompress((DATA / "formats" / "clean.rda").read_bytes())
    entries = b"".join(r_entry(f"x{i}", each) for i, each in enumerate(R_OBJECTS[kind]))
    assert_clean(load(save(tmp_path, content[:-4] + entries + content[-4:], "more.RData")))


@pytest.mark.parametrize("is_one_library", [True, False])
def test_the_data_set_with_the_columns_is_found_in_a_transport_file(tmp_path, is_one_library):
    first = save_frame(tmp_path, pd.DataFrame({"visit": [1.0, 2.0]}), "xpt", "visits").read_bytes()
    second = save_frame(tmp_path, clean(), "xpt").read_bytes()[240 * is_one_library :]
    trial = load(save(tmp_path, first + second + first[240 * is_one_library :], "all.xpt"))
    assert_clean(trial)
    assert noted(trial, "data set 'TRIAL'")


def test_a_transport_file_cut_between_records_is_damaged(tmp_path):
    content = (DATA / "formats" / "clean.xpt").read_bytes()
    assert "is damaged" in refusal(save(tmp_path, content[:-160], "cut.xpt"))


def test_sound_files_that_cannot_be_read_get_their_true_cause(tmp_path):
    with zipfile.ZipFile(tmp_path / "trial.zip", "w") as archive:
        archive.write(CLEAN, "trial.csv")
    assert "Unpack it" in refusal(tmp_path / "trial.zip")
    assert "PROC CPORT" in refusal(save(tmp_path, b"**COMPRESSED** " * 16, "trial.xpt"))
