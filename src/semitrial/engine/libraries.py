"""The libraries that a user's function imports. Their versions join its stage's digest."""

import ast
import re
import sys
from importlib import metadata, util
from pathlib import Path

from semitrial.analysis.user_functions.dependencies import module_names, unpacked
from semitrial.estimators.spec import OwnFunction
from semitrial.store.provenance import R_PACKAGE, SOURCE_OF, R

_OWN_DISTRIBUTION = {"numpy", "scipy", "pandas"}
_R_STRING_OR_COMMENT = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)|#.*""")
_R_PACKAGE = re.compile(
    r"""\b(?:library|require|(?:require|load)Namespace)\s*\(\s*(?:package\s*=\s*)?["']?([\w.]+)"""
    r"|([A-Za-z][\w.]*)\s*::",
    re.ASCII,
)


def imported_libraries(function: OwnFunction) -> set[str]:
    """Names for `library_version`: distributions, the source of other modules, or R's packages."""
    return _r_libraries(function) if function.is_r else _python_libraries(function)


def _r_libraries(function: OwnFunction) -> set[str]:
    files = [file for file in function.depends if file.name.endswith((".R", ".r"))]
    sources = [function.source, *(unpacked(file).decode(errors="replace") for file in files)]
    code = "\n".join(_R_STRING_OR_COMMENT.sub(r"\1", source) for source in sources)
    return {R, *(R_PACKAGE + (attached or named) for attached, named in _R_PACKAGE.findall(code))}


def _python_libraries(function: OwnFunction) -> set[str]:
    files = [file for file in function.depends if file.name.endswith(".py")]
    imported = _imports(function.source).union(*(_imports(unpacked(file)) for file in files))
    modules = imported - sys.stdlib_module_names - module_names(files)
    if modules <= _OWN_DISTRIBUTION:  # the full look-up is slow
        return modules
    installed, libraries = metadata.packages_distributions(), set()
    for module in modules:
        origin = getattr(util.find_spec(module), "origin", None) or ""
        # An editable install can change without a new version.
        is_frozen = {"site-packages", "dist-packages"} & set(Path(origin).parts)
        libraries.update((is_frozen and installed.get(module)) or [SOURCE_OF + module])
    return libraries


def _imports(source: str | bytes) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # reported, with its line, when the file is loaded
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    return {name.split(".")[0] for name in names}
