"""The keys with which a study names a function of the user's."""

from typing import Any

from pydantic import Field

from semitrial.spec.fields import Name, Section, Several


class UserFunction(Section):
    file: Name
    function: Name
    args: dict[str, Any] = Field(default_factory=dict)
    depends: Several[Name] = Field(default_factory=list)  # paths from the folder of `file`
