"""The public functions. They check what they are given, then call the batched code."""

from importlib import import_module


def load(name: str) -> object:
    """A public name from its own module, so that `estimate` does not wait for what reads files."""
    module = "analyze" if name == "Analysis" else name.lower()
    return getattr(import_module(f"{__name__}.{module}"), name)
