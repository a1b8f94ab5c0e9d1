"""A study file, read and checked against the files that it names."""

from semitrial.errors import InputError


class StudyError(InputError):
    """Keeps its parts, for a command that wrote the study and has its own names for the keys."""

    def __init__(self, place: str, key: str, problem: str):
        super().__init__(f"{place}{', ' if key else ''}{key}: {problem}")
        self.key, self.problem = key, problem
