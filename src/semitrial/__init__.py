"""Semi-synthetic studies of covariate adjustment in randomized trials."""

from typing import TYPE_CHECKING

from semitrial.errors import EstimationError, InputError, RunError

if TYPE_CHECKING:
    from semitrial.api.analyze import Analysis, analyze
    from semitrial.api.estimate import Estimate, estimate
    from semitrial.api.randomize import randomize
    from semitrial.api.results import StudyResults, load
    from semitrial.api.run import run

__version__ = "0.1.0"
__all__ = [
    "Analysis",
    "Estimate",
    "EstimationError",
    "InputError",
    "RunError",
    "StudyResults",
    "analyze",
    "estimate",
    "load",
    "randomize",
    "run",
]


def __getattr__(name: str) -> object:
    if name == "SNAKEFILE":  # for a `module` statement
        from semitrial.engine.locations import workflow_root

        return str(workflow_root() / "Snakefile")
    # Imported on first use: a job must set its BLAS threads before NumPy loads.
    if name in __all__:
        from semitrial import api

        globals()[name] = api.public(name)
        return globals()[name]
    raise AttributeError(f"module 'semitrial' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "SNAKEFILE", "__version__"]
