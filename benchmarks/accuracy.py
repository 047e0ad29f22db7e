"""Accuracy of the methods, the fitters and the closure solver."""

import numpy as np
from helpers import ROOT, de_smits_service, error, lone, paper_example, reference_cases, scores
from random_networks import random_network

import qnats
from benchmarks.measure import in_units, table, timed

HEADINGS = ["Mean: median", "worst", "Std: median", "worst"]


def _spread(errors):
    return [f"{value:.2%}" for column in np.transpose(errors) for value in (np.median(column), np.max(column))]


def _scored(method, **options):
    return zip(
        *(timed(lambda case=case: scores(*case, method, **options), 1) for case in reference_cases()), strict=True
    )


def methods():
    rows = []
    for method in ("covariance", "decomposition", "simulate"):
        times, errors = _scored(method)
        rows.append([method, *_spread(errors), in_units(np.median(times))])
    table("The 24 reference networks", ["Method", *HEADINGS, "Median time"], rows)
    rows = [
        [method, *(f"{value:.3%}" for number in (1, 2) for value in scores(*paper_example(number), method))]
        for method in ("exact", "covariance", "decomposition", "simulate")
    ]
    table("The paper's examples", ["Method", "Example 1: mean", "std", "Example 2: mean", "std"], rows)
    nodes = {k: {"service_time": 0.6, "routes": {k + 1: 1}} for k in range(8)} | {8: {"service_time": 0.9}}
    nodes[0]["arrivals"] = {"rate": 1, "scv": 8}
    result = qnats.analyze(qnats.Network(horizon=8000, nodes=nodes), "covariance", times=[8000])
    table(
        "Nine in series",
        ["Node", *map(str, range(1, 10))],
        [["Mean wait", *(f"{node.wait_mean[0]:.2f}" for node in result.values())]],
    )


def service():
    """Lone nodes with general service, in steady state, against closed forms and published mean waits."""
    cases = {
        "M/G/1, lognormal": (0.6, 1, {"mean": 1, "scv": 2, "distribution": "lognormal"}, 2.25),
        "M/E₂/5": (4, 5, {"mean": 1, "scv": 0.5}, 1.69290 / 4),
        "M/D/5": (4, 5, {"mean": 1, "scv": 0}, 1.15624 / 4),
        "M/H₂/15": (13.5, 15, de_smits_service(), 1.1161),
        "E₂/H₂/15": ({"rate": 13.5, "scv": 0.5}, 15, de_smits_service(), 0.9777),
    }
    rows = []
    for name, (arrivals, servers, time, wait) in cases.items():
        node = {"arrivals": arrivals, "servers": servers, "service_time": time}
        result = qnats.analyze(qnats.Network(horizon=3000, nodes={"a": node}), "covariance", times=[3000])
        rows.append([name, f"{wait:.4f}", f"{result['a'].wait_mean[0] / wait - 1:+.1%}", bool(result.warnings)])
    table("General service in steady state", ["Model", "Mean wait", "Covariance's error", "Warns"], rows)


def fitters():
    qnats.load_plugin(ROOT / "plugins" / "my_fitter.py")
    is_bursty = [
        any(node.arrivals and node.arrivals.scv > 1 for node in case[0].nodes.values()) for case in reference_cases()
    ]
    rows = []
    for fitter in ("meco", "mmpp", "bursts", "poisson"):
        times, errors = _scored("decomposition", fitter=fitter)
        rows.append(
            [f"`{fitter}`", *_spread(errors), *_spread(np.array(errors)[is_bursty])[:2], in_units(np.median(times))]
        )
    table("Fitters", ["Fitter", *HEADINGS, "Bursty, mean: median", "worst", "Median time"], rows)


def closure():
    rows = []
    for servers, patience in [
        (10, 1),
        (100, 1),
        (100, 5),
        (100, None),
        (1000, 1),
        (1000, 5),
        (1000, None),
        (10_000, 1),
    ]:
        arrivals = {"rate": f"{0.95 * servers} * (1 + 0.2 * sin(t / 2))", "scv": 2}
        network = lone(24, servers=servers, patience=patience, arrivals=arrivals)
        (slow, truth), (fast, result) = (
            timed(lambda s=s, n=network: qnats.analyze(n, solver=s), 1) for s in ("moments", "closure")
        )
        errors = [
            f"{error(getattr(result['a'], key), getattr(truth['a'], key)):.2%}" for key in ("mean", "std", "queue_mean")
        ]
        rows.append(
            [
                f"{servers:,}",
                patience or "unlimited",
                *errors,
                "yes" if result.warnings else "no",
                in_units(fast),
                in_units(slow),
            ]
        )
    table(
        "The closure solver", ["Servers", "Patience", "Mean", "Std", "Queue", "Warns", "Its time", "Built-in's"], rows
    )


def random_networks(count=300, replications=30_000):
    errors, noise = {"covariance": [], "decomposition": []}, []
    for seed in range(count):
        network = random_network(seed, spread=1 + seed % 3)
        times = np.linspace(0, network.duration, 49)[1:]
        truth = qnats.analyze(network, "simulate", replications=replications, seed=seed, times=times)
        noise.append(max(0.8 * node.standard_error().sum() / node.mean.sum() for node in truth.values()))
        for method, found in errors.items():
            result = qnats.analyze(network, method, times=times)
            assert all(node.distribution.min() >= 0 and np.isfinite(node.std).all() for node in result.values())
            each = [
                [error(getattr(result[name], key), getattr(truth[name], key)) for key in ("mean", "std")]
                for name in truth
            ]
            found.append(np.max(each, axis=0))
    rows = [[method, *_spread(found), *np.argmax(found, axis=0)] for method, found in errors.items()]
    rows.append(["expected of noise alone", *_spread(np.c_[noise]), "", "", np.argmax(noise), ""])
    table(f"{count} random networks", ["Method", *HEADINGS, "Worst seed: mean", "std"], rows)
