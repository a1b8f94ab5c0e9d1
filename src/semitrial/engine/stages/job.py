"""One job's view of the store: it reads checked inputs, and records them in what it writes."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from semitrial.base.arrays import Array
from semitrial.base.records import as_data, from_data
from semitrial.errors import StoreError
from semitrial.store.code import stage_code
from semitrial.store.parquet import StageFile, write_stage_file
from semitrial.store.provenance import job_record, library_version, now
from semitrial.store.stage import Stage, replicates_of, stage_file

# Patients in one group of replicates. A job holds one group at a time, so its memory does not
# grow with its batch.
_GROUP_PATIENTS = 2**19

T = TypeVar("T")


class Job:
    def __init__(
        self,
        results: Path,
        stage: str,
        digest: str,
        part: str,
        source: Path,
        joined: Path | None = None,
    ):
        self.started = now()
        self.results, self.part, self.source, self.joined = results, part, source, joined
        self.stage = Stage.load(results, stage, digest)
        self._inputs: dict[str, str] = {}
        # What each estimator took. A warning may quote a patient, so the manifest omits this.
        self.usage: dict[str, Any] = {}
        self._check_environment()

    def _check_environment(self) -> None:
        """The digest promises certain code and libraries. A job with others must not write."""
        changed = [
            k for k, version in self.stage.libraries.items() if library_version(k) != version
        ]
        if stage_code(self.stage.name) != self.stage.code:
            changed.append("semitrial's source")
        if changed:
            raise StoreError(
                f"This job's environment differs from the one that planned it, in "
                f"{', '.join(changed)}. Give every job the same one, and run again."
            )

    def settings(self, kind: type[T]) -> T:
        return from_data(kind, self.stage.settings)

    def upstream(self, stage: str) -> StageFile:
        return self.open(stage_file(stage, self.stage.upstream[stage], self.part))

    def open(self, name: str) -> StageFile:
        file = StageFile(self.results, name)
        self._inputs[name] = file.content
        return file

    def groups(self, n: int) -> Iterator[range]:
        """The batch's replicates, in the groups that its files hold them in."""
        replicates = replicates_of(self.part)
        return pieces(replicates, _GROUP_PATIENTS // n)

    def write(
        self, groups: Iterable[Mapping[str, Array]], facts: Callable[[], object] = dict
    ) -> None:
        """`facts` gives the file's record, once the last group is written."""
        name = self.stage.file(self.part)
        write_stage_file(self.results, name, groups, lambda: as_data(facts()), self._record)

    def _record(self) -> dict[str, Any]:
        return self.history() | ({"usage": as_data(self.usage)} if self.usage else {})

    def history(self) -> dict[str, Any]:
        return {"inputs": self._inputs, "job": job_record(self.started)}


def pieces(whole: range, most: int) -> Iterator[range]:
    """Split into pieces of near-equal length."""
    count = -(-len(whole) // max(most, 1))
    for index in range(count):
        yield whole[len(whole) * index // count : len(whole) * (index + 1) // count]
