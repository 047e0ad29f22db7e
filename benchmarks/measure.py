"""Timing and tables. Speed is always a ratio to something measured in the same run."""

import time
from functools import cache

from benchmarks import plain_scipy


def timed(job, repeats=3):
    """The least time of some runs, after one that loads the kernels; and the job's value."""
    value, times = job(), []
    for _ in range(repeats):
        value, seconds = once(job)
        times.append(seconds)
    return min(times), value


def in_turns(jobs, repeats):
    """Each job's least time. Taking turns gives them the same share of a machine whose speed drifts."""
    return [min(times) for times in zip(*([once(job)[1] for job in jobs] for _ in range(repeats + 1)), strict=True)]


def once(job):
    began = time.perf_counter()
    return job(), time.perf_counter() - began


@cache
def unit():
    """B: the time that plain SciPy takes for the paper's Example 1."""
    return timed(plain_scipy.example_1)[0]


def in_units(seconds):
    return f"{seconds / unit():.3g} B"


def table(title, headings, rows):
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
