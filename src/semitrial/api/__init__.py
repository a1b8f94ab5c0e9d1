"""The public functions. They check what they are given, then call the code behind the commands."""

from importlib import import_module

_MODULES = {"Analysis": "analyze", "StudyResults": "results", "load": "results"}


def public(name: str) -> object:
    """A public name from its own module, so that `estimate` does not wait for what reads files."""
    return getattr(import_module(f"{__name__}.{_MODULES.get(name, name.lower())}"), name)
