"""The files that a user's function depends on."""

import hashlib
import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import pandas as pd
import pytest
from studies import build, write_study

from semitrial import InputError
from semitrial.analysis.user_functions import load_own
from semitrial.analysis.user_functions.dependencies import MOST_BYTES, packed
from semitrial.engine.libraries import imported_libraries
from semitrial.estimators.spec import OwnFunction
from semitrial.spec.functions import UserFunction
from semitrial.study.functions import read_function

SOURCE = """
from pathlib import Path
import helpers

def f():
    from tools.more import LATE
    beside = (Path(__file__).parent / "data/a.txt").read_text()
    return helpers.VALUE, LATE, open("data/a.txt").read(), beside
"""


def stored(folder, source, files):
    for name, text in ({"f.py": source} | files).items():
        (folder / "code" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "code" / name).write_text(text)
    return read_function(UserFunction(file="code/f.py", function="f", depends=[*files]), folder)


def test_each_function_finds_its_own_stored_files(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "helpers", ours := ModuleType("helpers"))
    before, functions = (Path.cwd(), sys.path.copy()), []
    for k in "12":  # the second overwrites the files of the first
        files = {"helpers.py": f"VALUE = {k}", "tools/more.py": f"LATE = {k}", "data/a.txt": k}
        functions.append(stored(tmp_path, SOURCE, files))
    assert [load_own(own)() for own in functions * 2] == [(1, 1, "1", "1"), (2, 2, "2", "2")] * 2
    assert sys.modules["helpers"] is ours
    assert "tools" not in sys.modules
    assert (Path.cwd(), sys.path) == before
    assert functions[0].depends[0].sha256 == hashlib.sha256(b"1").hexdigest()


def test_without_dependencies_the_working_folder_stays(tmp_path):
    assert load_own(stored(tmp_path, "from os import getcwd as f", {}))() == str(Path.cwd())


def test_the_imports_of_a_dependency_are_libraries(tmp_path):
    own = stored(tmp_path, SOURCE, {"helpers.py": "import scipy, json", "tools/more.py": ""})
    assert imported_libraries(own) == {"scipy"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.txt", "no readable file"),
        ("../a.txt", "within the folder"),
        ("data", "is a folder"),
        ("data/large", "exceed 1 MB"),
    ],
)
def test_a_file_that_cannot_be_stored(tmp_path, name, message):
    stored(tmp_path, "#", {"data/large": "x" * MOST_BYTES})
    entry = UserFunction(file="code/f.py", function="f", depends=["f.py", name])
    with pytest.raises(InputError, match=message):
        read_function(entry, tmp_path)


def test_a_stored_record_is_not_trusted(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
    sound = packed("a.txt", b"text")
    names = ("../../out", str(tmp_path / "out"), "a/../../../out", "..\\out", "")
    faults = [(replace(sound, name=name), "outside") for name in names]
    faults += [(replace(sound, content=text), "damaged") for text in ("", "?", "abcd")]
    faults += [(packed("a.txt", bytes(MOST_BYTES + 1)), "damaged")]
    for file, message in faults:
        with pytest.raises(InputError, match=message):
            load_own(OwnFunction("f.py", "f", "f = print", depends=(file,)))
    assert [*tmp_path.rglob("*")] == [tmp_path / "temporary"]


def test_editing_a_dependency_changes_a_study(tmp_path):
    (tmp_path / "f.py").write_text("def f(*_, se): return float(open('a.txt').read()), se")
    entry = {"file": "f.py", "function": "f", "args": {"se": 2}, "depends": ["a.txt"]}
    path = write_study(tmp_path, estimators=["unadjusted", entry], replicates=4)
    for value in (1, 5):
        (tmp_path / "a.txt").write_text(str(value))
        rows = pd.read_parquet(build(path) / "estimates.parquet").query("estimator == 'f'")
        assert rows[["estimate", "se"]].to_numpy().tolist() == [[value, 2]] * 4
