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


def test_a_reworded_error_reruns_only_the_report(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "semitrial")

    def changed_by(name, old, new):
        def digests():
            return execute([sys.executable, "-B", "-c", DIGESTS], tmp_path).stdout.split()

        before, text = digests(), (copy / name).read_text()
        assert old in text
        (copy / name).write_text(text.replace(old, new))
        return [stage for stage, a, b in zip(ORDER, before, digests(), strict=True) if a != b]

    assert changed_by("errors.py", "Did you mean", "Perhaps") == ["report"]
    assert changed_by("engine/stages/job.py", "and run again.", "please.") == ["report"]
    assert changed_by("engine/stages/job.py", "2**19", "2**18") == list(ORDER)
