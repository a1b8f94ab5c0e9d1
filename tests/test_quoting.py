import shutil
import subprocess

import pytest
import yaml

from semitrial.base.quoting import shell_word, spreadsheet_text, yaml_text

LABELS = [
    *("Lyon", "St Mary's", 'a "b"', "$HOME", "`x`", "a;b", "#1", "a: b", "{x}", "[x], y", "*a"),
    *("Yes", "null", "~", "01", "1e3", "-1", "Zürich", "a\\nb", "a\nb", "\x1b[31mit's\\"),
]


def test_yaml_gives_each_label_back():
    labels = [*LABELS, "\x85", "\u2028", "\u202e", "\U000e0001", "😀", "- a"]
    written = f"[{', '.join(map(yaml_text, labels))}]"
    assert written.isprintable()
    assert yaml.safe_load(written) == labels


@pytest.mark.skipif(not shutil.which("bash"), reason="needs Bash")
def test_a_shell_gives_each_label_back():
    words = " ".join(map(shell_word, LABELS))
    assert words.isprintable()
    printed = subprocess.check_output(["bash", "-c", f"printf '%s\\0' {words}"])
    assert printed.decode().split("\0")[:-1] == LABELS


@pytest.mark.parametrize(
    ("label", "cell"),
    [("=A1", "'=A1"), ("+ve", "'+ve"), ("-1+2", "'-1+2"), ("@x", "'@x"), ("-1", "-1"), ("a", "a")],
)
def test_a_spreadsheet_sees_no_formula(label, cell):
    assert spreadsheet_text(label) == cell
