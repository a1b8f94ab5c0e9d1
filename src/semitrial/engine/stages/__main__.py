"""Run one job: `python -m semitrial.engine.stages RESULTS STAGE DIGEST PART [TRIAL [JOINED]]`."""

import gc
import os
import signal
import sys
from importlib import import_module
from pathlib import Path

from semitrial.engine.stages import JOB_FOLDER
from semitrial.errors import InputError

_THREAD_VARIABLES = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")


def main(
    results: str, stage: str, digest: str, part: str, source: str = "", joined: str = ""
) -> int:
    # One thread keeps the order of sums the same under any executor. NumPy reads this as it loads.
    os.environ.update({f"{name}_THREADS": "1" for name in _THREAD_VARIABLES})
    # Ctrl-C simply ends the job while it imports, or libraries would turn it into a traceback.
    if (on_interrupt := signal.getsignal(signal.SIGINT)) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from semitrial.engine.stages.job import Job

    module = import_module(f"semitrial.engine.stages.{stage}")
    signal.signal(signal.SIGINT, on_interrupt)
    try:
        # The user's estimator expects the working folder, even if Snakemake had to work elsewhere.
        os.chdir(os.environ.get(JOB_FOLDER, "."))
        module.run(Job(Path(results), stage, digest, part, Path(source), Path(joined)))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        return 130
    except OSError as error:
        cause = f"Error: {stage} cannot use {results}: {error}. Fix that, and run again."
        try:
            print(cause, file=sys.stderr, flush=True)
        except OSError:  # The disk is too full even for the job's log.
            print(cause)
        return 1
    return 0


if __name__ == "__main__":
    # Imports make many objects and no garbage; collecting among them slows every job's start.
    gc.set_threshold(100_000)
    status = main(*sys.argv[1:])
    gc.freeze()
    sys.exit(status)
