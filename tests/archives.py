"""Read and rewrite archives, and run the commands on them."""

import json
import zipfile

import yaml
from studies import build

from semitrial.base.contents import checksum_of
from semitrial.cli import main
from semitrial.store.archive import INDEX
from semitrial.store.files import json_checksum


def command(capsys, *words):
    """The exit status, and all that was printed."""
    capsys.readouterr()
    status = main([*map(str, words)])
    return status, "".join(capsys.readouterr())


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def edited(content, edit):
    """A manifest or an index after `edit`, with a checksum to match."""
    record = json.loads(content)
    del record["checksum"]
    edit(record)
    return json.dumps(record | {"checksum": json_checksum(record)}).encode()


def resealed(members):
    """With an index that vouches for these members, as anyone could write one."""
    checksums = {name: checksum_of(content) for name, content in members.items() if name != INDEX}
    return members | {INDEX: edited(members[INDEX], lambda index: index.update(members=checksums))}


def run_in_process(studies, results, replicates, is_summarized):
    [path] = studies
    if replicates:
        study = yaml.safe_load(path.read_bytes()) | {"replicates": replicates}
        path.write_text(yaml.safe_dump(study), encoding="utf-8")
    build(path, renders=True).parent.rename(results)
