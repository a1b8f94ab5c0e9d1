"""Fill the pages' templates. All text is escaped."""

import base64
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jinja2

from semitrial.report.figures.colours import PAGE
from semitrial.report.markup import Table

Sections = dict[str, list[Table | tuple[Path, str] | None]]  # A figure is a file and its caption.


def render(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.get_template(template).render(values, colour=PAGE)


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
