import pytest
from archives import run_in_process

from semitrial.engine.archive import recompute


@pytest.fixture
def without_snakemake(monkeypatch):
    monkeypatch.setattr(recompute, "run_studies", run_in_process)
