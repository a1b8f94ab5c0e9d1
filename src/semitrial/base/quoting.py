"""Keep a user's label plain text in a terminal, a shell, YAML and a spreadsheet."""

import re
import shlex

_NUMBER = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_YAML_PLAIN = re.compile(r"[^\W\d][\w./-]*")
_YAML_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}


def printable(text: str) -> str:
    """Control characters as escapes that Python, YAML and Bash all read."""
    return "".join(char if char.isprintable() else _escape(ord(char)) for char in text)


def _escape(code: int) -> str:
    return f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"


def shell_word(label: str) -> str:
    # A leading space stops a label from being taken for an option, and the reader ignores it.
    if label.startswith("-") and not _NUMBER.fullmatch(label):
        label = f" {label}"
    if label.isprintable():
        return shlex.quote(label)
    return "$'" + printable(label.replace("\\", "\\\\").replace("'", "\\'")) + "'"


def yaml_text(label: str) -> str:
    if _YAML_PLAIN.fullmatch(label) and label.lower() not in _YAML_WORDS:
        return label
    return '"' + printable(label.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def spreadsheet_text(label: str) -> str:
    """An apostrophe before what a spreadsheet would take for a formula."""
    is_formula = label.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(label)
    return "'" * is_formula + printable(label)
