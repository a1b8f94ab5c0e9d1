"""An archive verifies only as it was written, and opening one touches nothing outside it."""

import errno
import shutil
import stat
import tempfile
import zipfile

import pytest
from archives import command, edited, members_of, resealed, write_zip
from studies import ROOT

from semitrial.base.contents import checksum_of
from semitrial.cli import main
from semitrial.store import archive
from semitrial.store.archive import INDEX

KEPT = ROOT / "tests/data/format2"
MANIFEST, TABLE = "published/observed/manifest.json", "published/observed/table.csv"


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    path = tmp_path_factory.mktemp("archive") / "a.zip"
    assert main(["export", str(KEPT / "results/observed"), str(path)]) == 0
    return members_of(path)


@pytest.fixture
def verify(tmp_path, capsys, monkeypatch):
    """Verify an archive of these members, and check that no file is left anywhere."""
    (temporary := tmp_path / "deep/temporary").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))

    def run(members, *options):
        path = write_zip(tmp_path / "a.zip", members)
        before = set(tmp_path.rglob("*"))
        result = command(capsys, "verify", path, *options)
        assert set(tmp_path.rglob("*")) == before
        return result

    return run


def test_any_changed_missing_or_added_member_fails(members, verify):
    assert verify(members | {"studies/": b""})[0] == 0
    for name, content in members.items():
        status, said = verify(members | {name: content.replace(b"e", b"f", 1)})
        assert (status, f"changed: {name}\n" in said) == (1, True)
        status, said = verify({key: value for key, value in members.items() if key != name})
        assert (status, f"missing: {name}" in said) == (1, True)
    assert verify(members | {"studies/x.py": b""}) == (
        1,
        "added: studies/x.py\nFAILED: 1 problem.\n",
    )


def test_the_numbers_are_tied_to_the_manifest_and_not_only_to_the_index(members, verify):
    status, said = verify(resealed(members | {TABLE: members[TABLE].replace(b"1", b"2")}))
    assert (status, f"changed: {TABLE}" in said) == (1, True)


def test_a_cut_or_foreign_file_fails(members, tmp_path, capsys):
    path = write_zip(tmp_path / "a.zip", members)
    path.write_bytes(path.read_bytes()[:5000])
    assert command(capsys, "verify", path)[0] == 1
    assert "missing: archive.json" in command(capsys, "verify", write_zip(path, {"a": b""}))[1]
    assert command(capsys, "verify", tmp_path / "absent.zip")[0] == 2


@pytest.mark.parametrize(
    "name", ["../../out", "{folder}/out", "a/../../../out", "..\\out", "C:/out"]
)
def test_a_member_outside_the_folder_is_refused(members, verify, tmp_path, name):
    status, said = verify(resealed(members | {name.format(folder=tmp_path): b"x"}))
    assert (status, "points outside the archive" in said) == (1, True)


def test_a_link_and_a_repeated_name_are_refused(members, verify, tmp_path):
    link = zipfile.ZipInfo("studies/data")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    assert "is a link" in verify(members | {link: str(tmp_path)})[1]
    with pytest.warns(UserWarning, match="Duplicate"):
        assert "is there twice" in verify(members | {zipfile.ZipInfo(TABLE): b"other"})[1]


def test_an_oversized_member_is_refused(members, verify, monkeypatch):
    monkeypatch.setattr(archive, "_ANY_BYTES", 10**6)
    assert verify(members)[0] == 0
    status, said = verify(resealed(members | {"zeros": bytes(2 * 10**7)}))
    assert (status, "would unpack to" in said) == (1, True)


def test_no_path_in_a_record_leads_outside(members, verify, tmp_path):
    (outside := tmp_path / "outside").write_bytes(b"x")
    edits = [
        (MANIFEST, lambda m: m["outputs"].update({str(outside): checksum_of(b"x")})),
        (MANIFEST, lambda m: m["stages"][0]["files"].update({"../../../../outside": {}})),
        (MANIFEST, lambda m: m["stages"][0].update(digest="../../../..")),
        (MANIFEST, lambda m: m.update(studies={"../../..": ""})),
        (INDEX, lambda index: index.update(name="../../..")),
        (INDEX, lambda index: index["needed"].update({"../../../out": ""})),
    ]
    for member, edit in edits:
        status, said = verify(resealed(members | {member: edited(members[member], edit)}))
        assert (status, "outside the archive" in said) == (1, True)
    # If this file were read, it would be found to differ from the trial.
    manifest = edited(members[MANIFEST], lambda m: m["trial_file"].update(path=str(outside)))
    assert verify(resealed(members | {MANIFEST: manifest}))[0] == 0

    study = members["studies/observed.yaml"].replace(b"data/trial.csv", bytes(outside))
    status, said = verify(resealed(members | {"studies/observed.yaml": study}), "--recompute")
    assert (status, "outside the archive" in said) == (1, True)


def test_a_malformed_or_later_record_gets_one_message(members, verify):
    manifest = edited(members[MANIFEST], lambda m: m.update(stages=[3]))
    assert "lacks some of its records" in verify(resealed(members | {MANIFEST: manifest}))[1]
    later = edited(members[INDEX], lambda index: index.update(format=99))
    assert "Upgrade semitrial" in verify(members | {INDEX: later})[1]


def test_results_that_do_not_verify_are_not_exported(tmp_path, capsys):
    folder = shutil.copytree(KEPT, tmp_path / "kept") / "results/observed"
    (folder / "verdict.md").write_text("All is well.")
    status, said = command(capsys, "export", folder, tmp_path / "a.zip")
    assert (status, (tmp_path / "a.zip").exists()) == (2, False)
    assert "does not verify" in said


def test_only_an_earlier_archive_is_replaced_and_only_by_a_whole_one(tmp_path, capsys, monkeypatch):
    folder, path = KEPT / "results/observed", write_zip(tmp_path / "a.zip", {"thesis": b""})
    assert "is not an archive of semitrial's" in command(capsys, "export", folder, path)[1]
    assert "Name it a.csv.zip" in command(capsys, "export", folder, tmp_path / "a.csv")[1]
    path.unlink()
    command(capsys, "export", folder, path)
    first = path.read_bytes()
    assert (command(capsys, "export", folder, path)[0], path.read_bytes()) == (0, first)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(zipfile.ZipFile, "writestr", full)
    assert "No space left" in command(capsys, "export", folder, path, "--with-estimates")[1]
    assert ([*tmp_path.iterdir()], path.read_bytes()) == ([path], first)
