"""Fill the pages' templates. All text is escaped."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from semitrial.report.figures.colours import DPI, PAGE
from semitrial.report.markup import Table
from semitrial.words import say

Sections = dict[str, list[Table | tuple[Path, str] | None]]  # A figure is a file and its caption.
_OPENING_LETTERS = 800  # as many as fit beside the power figure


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
    environment.tests["warning"] = _is_warning
    return environment.get_template(template).render(values, colour=PAGE)


class PlacedVerdict(NamedTuple):
    """A verdict's paragraphs: above the power figure, beside it, and under the sample sizes."""

    warnings: Sequence[str]
    first: Sequence[str]
    rest: Sequence[str]

    @classmethod
    def of(cls, paragraphs: Sequence[str], plans: int) -> "PlacedVerdict":
        # Among several plans, a warning's numbers make sense only after its own plan.
        warnings = [text for text in paragraphs if plans == 1 and _is_warning(text)]
        others = [text for text in paragraphs if text not in warnings]
        fitting = sum(total <= _OPENING_LETTERS for total in accumulate(map(len, others)))
        count = max(fitting, 1) if plans else len(others)
        return cls(warnings, others[:count], others[count:])


def _is_warning(text: str) -> bool:
    return text.startswith(say("study.warning", note=""))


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
