import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from studies import build, write_study

from semitrial.engine.graph import StageGraph
from semitrial.engine.stages.job import Job
from semitrial.errors import StoreError
from semitrial.store.code import PACKAGE, stage_files
from semitrial.store.files import atomic
from semitrial.store.manifest import read_manifest
from semitrial.store.parquet import StageFile, write_stage_file
from semitrial.store.stage import ORDER
from semitrial.study.loading import load_study

COLUMNS = {"code": np.arange(50, dtype=np.int8), "value": np.linspace(0, 1, 50, dtype=np.float32)}


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    def fail_midway():
        with atomic(path) as temporary:
            temporary.write_text("half")
            raise OSError

    (path := tmp_path / "file").write_text("old")
    with pytest.raises(OSError):  # noqa: PT011
        fail_midway()
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "old")]


def test_content_checksum_ignores_groups_and_history(tmp_path):
    halves = [{name: values[part] for name, values in COLUMNS.items()} for part in np.s_[:9, 9:]]
    write_stage_file(tmp_path, "a", [COLUMNS], lambda: {"fact": 1}, lambda: {"job": "first"})
    write_stage_file(tmp_path, "b", halves, lambda: {"fact": 1}, lambda: {"job": "second"})
    write_stage_file(tmp_path, "c", [COLUMNS], lambda: {"fact": 2}, dict)
    a, b, c = (StageFile(tmp_path, name) for name in "abc")
    assert a.content == b.content != c.content
    for name, values in b.read().items():
        np.testing.assert_array_equal(values, COLUMNS[name], strict=True)


def test_no_damaged_byte_changes_what_is_read(tmp_path):
    write_stage_file(tmp_path, "a", [COLUMNS], lambda: {"truth": 1.25}, lambda: {"job": 2026})
    original, refused = (tmp_path / "a").read_bytes(), 0
    for position in range(len(original)):
        damaged = bytearray(original)
        damaged[position] ^= 1
        (tmp_path / "a").write_bytes(damaged)
        try:
            file = StageFile(tmp_path, "a")
            columns = file.read()
        except StoreError:
            refused += 1
            continue
        assert (file.facts, file.record["job"]) == ({"truth": 1.25}, 2026)
        np.testing.assert_equal(columns, COLUMNS)
    assert refused > len(original) / 2


@pytest.mark.parametrize("stage", ORDER)
def test_a_stages_digest_covers_every_module_that_it_loads(stage):
    script = f"""import sys, semitrial.engine.stages.{stage}
for name, module in sys.modules.items():
    if name.startswith("semitrial."): print(module.__file__)
assert "pandas" not in sys.modules, "every job would pay for this import"
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert set(map(Path, done.stdout.splitlines())) <= stage_files(stage)


def test_modules_are_imported_in_the_one_form_that_digests_follow():
    assert PACKAGE / "outcomes/binary/separation.py" in stage_files("fit")  # imported in a function
    for path in PACKAGE.rglob("*.py"):
        lines = map(str.strip, path.read_text(encoding="utf-8").splitlines())
        assert not [line for line in lines if line.startswith(("import semitrial", "from ."))]


@pytest.mark.parametrize(
    ("change", "cause"), [({"libraries": {"numpy": "0"}}, "numpy"), ({"code": ""}, "source")]
)
def test_a_job_refuses_an_environment_that_its_digest_does_not_promise(tmp_path, change, cause):
    stage = replace(StageGraph(load_study(write_study(tmp_path)), tmp_path).report, **change)
    stage.save(tmp_path)
    with pytest.raises(StoreError, match=cause):
        Job(tmp_path, stage.name, stage.digest, "", Path())


def test_no_table_comes_from_a_population_other_than_the_draws_had(project):
    results = project / "results"
    name = next(results.glob("stages/fit/*/*.parquet")).relative_to(results).as_posix()
    file = StageFile(results, name)
    history = {key: file.record[key] for key in ("inputs", "job")}
    write_stage_file(
        results, name, [file.read()], lambda: file.facts | {"notes": ["x"]}, lambda: history
    )
    with pytest.raises(StoreError, match="has changed since"):
        build(project / "small.yaml")


def test_a_later_manifest_format_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text('{"format": 99}')
    with pytest.raises(StoreError, match="Upgrade semitrial"):
        read_manifest(tmp_path)
