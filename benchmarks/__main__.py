"""Print the figures of docs/performance.md: `python -m benchmarks [NAME ...]`."""

import sys

from benchmarks import (
    backtest,
    bridge,
    counts,
    dropout,
    estimators,
    everyday,
    fit,
    ordinal,
    pipeline,
    survival,
)

BENCHMARKS = {
    "estimators": estimators.run,
    "everyday": everyday.run,
    "memory": estimators.memory,
    "survival": survival.run,
    "counts": counts.run,
    "ordinal": ordinal.run,
    "dropout": dropout.run,
    "jackknife": dropout.jackknife,
    "bridge": bridge.run,
    "fit": fit.run,
    "replicate": pipeline.replicate,
    "idle": pipeline.idle,
    "scaling": pipeline.scaling,
    "million": pipeline.million,
    "backtest": backtest.run,
}

names = sys.argv[1:] or [name for name in BENCHMARKS if name != "jackknife"]  # it takes minutes
if unknown := set(names) - BENCHMARKS.keys():
    sys.exit(f"There is no benchmark {unknown.pop()!r}. The choices are {', '.join(BENCHMARKS)}.")
print("| Work | Measured |\n| --- | --- |")
for name in names:
    for row in BENCHMARKS[name]():
        print(f"| {' | '.join(row)} |", flush=True)
