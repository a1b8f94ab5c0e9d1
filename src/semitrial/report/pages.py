"""Fill the pages' templates. All text is escaped."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import jinja2

from semitrial.report.figures.colours import DPI, PAGE
from semitrial.report.markup import Table
from semitrial.words import say

Sections = dict[str, list[Table | tuple[Path, str] | None]]  # A figure is a file and its caption.
_OPENING_LETTERS = 800


def render(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["inches"] = _inches
    environment.filters["opening"] = opening
    environment.tests["warning"] = lambda text: text.startswith(say("study.warning", note=""))
    return environment.get_template(template).render(values, colour=PAGE)


def opening(paragraphs: Sequence[str]) -> Sequence[str]:
    """The first paragraph, and as many of the next as fit beside the power figure."""
    fitting = sum(total <= _OPENING_LETTERS for total in accumulate(map(len, paragraphs)))
    return paragraphs[: max(fitting, 1)]


def _inches(png: bytes) -> float:
    """The width at which a figure was drawn, so that a page can give all figures one type size."""
    return round(int.from_bytes(png[16:20]) / DPI, 2)


def software(environment: Mapping[str, Any], libraries: Iterable[str]) -> str:
    commit = environment["git_commit"]
    origin = f"source {environment['source_digest'][:12]}"
    origin += f", commit {commit[:12]}" if commit else ""
    origin += " with uncommitted changes" if environment["git_dirty"] else ""
    versions = (f"{key} {environment[key]}" for key in libraries)
    return (
        f"semitrial {environment['semitrial']} ({origin}); {', '.join(versions)}; "
        f"{environment['blas']}; {environment['system']}"
    )
