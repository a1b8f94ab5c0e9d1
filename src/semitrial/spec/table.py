"""A study's `table`: how its main table is set for a paper."""

from semitrial.spec.fields import Section


class TableOptions(Section):
    caption: str | None = None
    label: str | None = None
