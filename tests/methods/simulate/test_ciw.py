"""Priorities, blocking, batches and balking against Ciw, alone and together."""

import ciw
import numpy as np
import pytest

import qnats

RUNS, END, COUNTED = 250, 30, 12
BALK = [0.1, 0.3, 0.6]
ARRIVALS, FIRST_SERVICE = {"high": 0.5, "low": 0.7}, {"high": 0.5, "low": 1.2}


def ours(uses):
    by_class = {
        kind: {
            "arrivals": {"rate": rate, "batch": {1: 0.6, 3: 0.4} if "batches" in uses else 1},
            "service_time": {"mean": FIRST_SERVICE[kind], "scv": 0.5, "distribution": "gamma"},
        }
        for kind, rate in ARRIVALS.items()
    }
    first = {"servers": 2, "by_class": by_class, "routes": {"b": 0.8}, "balk": BALK if "balking" in uses else 0}
    second = {"service_time": {"distribution": "uniform", "min": 0.2, "max": 1}}
    second |= {"capacity": 2, "on_full": "block"} if "blocking" in uses else {}
    classes = {"high": {"priority": 0}, "low": {"priority": int("priorities" in uses)}}
    return qnats.Network(horizon=COUNTED, classes=classes, nodes={"a": first, "b": second})


def theirs(uses):
    def balks(present, **_):
        return BALK[min(present - 2, 2)] if present >= 2 and "balking" in uses else 0

    sizes = ciw.dists.Pmf([1, 3], [0.6, 0.4]) if "batches" in uses else ciw.dists.Deterministic(1)
    return ciw.create_network(
        arrival_distributions={kind: [ciw.dists.Exponential(rate), None] for kind, rate in ARRIVALS.items()},
        service_distributions={
            kind: [ciw.dists.Gamma(2, mean / 2), ciw.dists.Uniform(0.2, 1)] for kind, mean in FIRST_SERVICE.items()
        },
        batching_distributions={kind: [sizes, sizes] for kind in ARRIVALS},
        baulking_functions={kind: [balks, None] for kind in ARRIVALS},
        routing={kind: [[0.0, 0.8], [0.0, 0.0]] for kind in ARRIVALS},
        priority_classes={"high": 0, "low": int("priorities" in uses)},
        number_of_servers=[2, 1],
        queue_capacities=[float("inf"), 1 if "blocking" in uses else float("inf")],
    )


@pytest.mark.parametrize(
    "uses", ["priorities", "blocking", "batches", "balking", "priorities blocking batches balking"]
)
def test_it_agrees_with_ciw(uses):
    table = qnats.analyze(ours(uses), replications=20_000).summary(by_class=True).set_index(["node", "class"])
    samples = {key: [] for key in table.index if key[1]}
    for seed in range(RUNS):
        ciw.seed(seed)
        (simulation := ciw.Simulation(theirs(uses))).simulate_until_max_time(END)
        early = [record for record in simulation.get_all_records() if record.arrival_date < COUNTED]
        for (name, kind), each in samples.items():
            records = [r for r in early if (r.node, r.customer_class) == (1 + (name == "b"), kind)]
            served = [r for r in records if r.record_type == "service"]
            inside = sum(min(r.exit_date, COUNTED) - r.arrival_date for r in served)
            blocked = sum(min(r.exit_date, COUNTED) - min(r.service_end_date, COUNTED) for r in served)
            each.append(
                [len(records), len(records) - len(served), sum(r.waiting_time for r in served), inside, blocked]
            )
    for key, each in samples.items():
        row = table.loc[key]
        values = [
            row.arrivals,
            row.abandoned,
            row.wait_mean * row.arrivals,
            row["mean"] * COUNTED,
            row.get("blocked_mean", 0) * COUNTED,
        ]
        assert (np.abs(np.mean(each, axis=0) - values) <= 4 * np.std(each, axis=0) / np.sqrt(RUNS) + 1e-9).all(), key
