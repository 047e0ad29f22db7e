"""From a large log to a checked network, as a whole process."""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import in_units, once, table
from benchmarks.speed import process

FORMS = {"ISO": "%Y-%m-%d %H:%M:%S", "US": "%m/%d/%Y %I:%M:%S %p"}


def write_log(path, rows, form):
    """Two steps in a row at four servers each, 500 customers a day."""
    random, customers = np.random.default_rng(0), rows // 2
    joined, steps = (
        np.sort(86400 * (random.integers(0, customers // 500, customers) + random.uniform(1, 2.2, customers) / 3)),
        [],
    )
    for step in ("Desk", "Office"):
        free, starts, lengths = [0.0] * 4, np.empty(customers), random.gamma(2, 100, customers)
        for each in np.argsort(joined).tolist():
            starts[each] = max(joined[each], min(free))
            free[free.index(min(free))] = starts[each] + lengths[each]
        times = {"Arrival": joined, "Start": starts, "End": (joined := starts + lengths)}
        texts = {
            key: pd.to_datetime(1.7e9 // 86400 * 86400 + each, unit="s").strftime(form) for key, each in times.items()
        }
        steps.append(pd.DataFrame({"Case ID": np.arange(customers), "Activity": step, **texts}))
    pd.concat(steps).to_csv(path, index=False)


def logs():
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in (("ISO", 100_000), ("ISO", 1_000_000), ("US", 1_000_000)):
            write_log(file := Path(folder) / "log.csv", rows, FORMS[name])
            times = [
                once(lambda flag=flag, file=file: process("-m", "qnats", "fit", str(file), flag))[1]
                for flag in ("--no-check", "--check")
            ]
            peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (
                2**30 if sys.platform == "darwin" else 2**20
            )
            found.append([f"{rows:,}", name, *map(in_units, times), f"{peak:.2f} GiB"])
    table("`qnats fit` (target 10 B)", ["Rows", "Times", "Fit", "With the check", "Peak memory"], found)
