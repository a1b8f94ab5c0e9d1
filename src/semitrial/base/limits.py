"""Sizes past which input is refused. All are far above those of real trials and studies."""

from semitrial.errors import InputError

FILE_BYTES = 1_000_000_000
FILE_COLUMNS = 20_000
FILE_CELLS = 50_000_000
ROWS = 1_000_000
ARMS = 10
VISITS = 30
LEVELS = 500
STRATA = 1_000
TERMS = 2_000
TERM_CELLS = 100_000_000
COEFFICIENTS = 5_000
MODEL_CELLS = 50_000_000
STUDY_BYTES = 1_000_000
SCENARIOS = 500
REPLICATES = 10_000_000
RESULT_ROWS = 200_000_000
BATCHES = 20_000


def at_most(count: int, limit: int, what: str, remedy: str = "") -> None:
    if count > limit:
        raise InputError(
            f"Too many {what}: {count:,}, and the limit is {limit:,}. {remedy}".strip()
        )
