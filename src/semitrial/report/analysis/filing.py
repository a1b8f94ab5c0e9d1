"""Write one trial's page, with the checksums of everything that it was made from."""

from collections.abc import Iterator, Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import matplotlib

from semitrial.analysis.findings import Findings
from semitrial.analysis.request import Request
from semitrial.base.quoting import printable
from semitrial.errors import InputError
from semitrial.report.analysis.page import analysis_page
from semitrial.store.files import file_checksum, write_text
from semitrial.study.one_trial import Frames, is_study


def write_page(findings: Findings, given: Mapping[str, Any], frames: Frames, command: str) -> None:
    options, checksums = findings.request.options, [*_checksums(findings.request, given, frames)]
    with matplotlib.rc_context():  # a Python caller keeps the style of their own figures
        page = analysis_page(findings, options.trial, checksums, printable(command))
    try:
        write_text(options.report, page)
    except OSError as error:
        problem = f"{options.report} cannot be written: {error.strerror}."
        raise InputError(f"`report`: {problem}") from None


def _checksums(
    request: Request, given: Mapping[str, Any], frames: Frames
) -> Iterator[tuple[str, str]]:
    if is_study(given):
        yield Path(given["file"]).name, file_checksum(Path(given["file"]))
    for key, path in zip(("file", "join"), request.options.trial.paths, strict=False):
        if key in frames:
            yield f"{path}, as CSV", sha256(frames[key].to_csv().encode()).hexdigest()
        else:
            yield path.name, file_checksum(path)
    functions = {e.method for e in request.estimators if not isinstance(e.method, str)}
    yield from sorted({(f.file, sha256(f.source.encode()).hexdigest()) for f in functions})
