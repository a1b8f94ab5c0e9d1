import os
import shutil

import pytest

# As in a job. It also keeps parallel test workers from fighting over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def first_run(tmp_path_factory):
    """The small study's folder after one Snakemake run, and that run. Not to be changed."""
    from studies import run, write_study

    folder = write_study(tmp_path_factory.mktemp("first")).parent
    return folder, run(folder)


@pytest.fixture
def project(first_run, tmp_path):
    """A copy of that folder, dates and all."""
    return shutil.copytree(first_run[0], tmp_path / "project")
