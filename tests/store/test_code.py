"""Which edits to the package's source change a stage's digest."""

import ast
import shutil
import sys

from studies import execute

from semitrial.store.code import PACKAGE, without_messages
from semitrial.store.stage import ORDER

DIGESTS = f"from semitrial.store.code import stage_code; print(*map(stage_code, {ORDER}))"


class WithoutMessages(ast.NodeTransformer):
    def visit_Raise(self, node):
        return ast.Raise(node.exc.func if isinstance(node.exc, ast.Call) else node.exc)


def test_nothing_but_the_arguments_of_a_raise_is_left_out():
    for path in PACKAGE.rglob("*.py"):
        source = path.read_bytes()
        whole, cut = (
            ast.dump(WithoutMessages().visit(ast.parse(text)))
            for text in (source, without_messages(source))
        )
        assert cut == whole, path


def test_words_and_colours_change_only_the_reports_digest(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "semitrial")

    def changed_by(*edits):
        def digests():
            return execute([sys.executable, "-B", "-c", DIGESTS], tmp_path).stdout.split()

        before = digests()
        for name, old, new in edits:
            text = (copy / name).read_text()
            assert old in text
            (copy / name).write_text(text.replace(old, new))
        return [stage for stage, a, b in zip(ORDER, before, digests(), strict=True) if a != b]

    for edit in [
        ("outcomes/binary/words.toml", "ridge penalty,", "ridge penalty"),
        ("words/columns.toml", "were merged", "were joined"),
        ("report/figures/colours.py", "#0072B2", "#0000FF"),
        ("outcomes/survival/presentation.py", '"alpha": 0.3', '"alpha": 0.5'),
        ("errors.py", "Did you mean", "Perhaps"),
        ("engine/stages/job.py", "and run again.", "please."),
    ]:
        assert changed_by(edit) == ["report"], edit
    assert changed_by(("engine/stages/job.py", "2**19", "2**18")) == list(ORDER)
