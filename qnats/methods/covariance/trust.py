"""Where the closure may break `auto`'s promise, judged from the network and the queues that it found.

The limits were learnt from random networks; `docs/methods.md` has them in words.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from qnats.arrays import Floats
from qnats.contract.problem import Problem
from qnats.kernels.counts import ABANDONED, ARRIVED, BUSY_TIME, LOST, PRESENT_TIME, SERVED
from qnats.methods.covariance.environments import profile
from qnats.methods.covariance.layout import AFTER_SERVICE
from qnats.methods.covariance.outflows import inlets_by_node
from qnats.methods.covariance.patience import unlike_exponential
from qnats.methods.covariance.variants import MOST_SWING, swing
from qnats.queues.source import long_run_counts
from qnats.queues.station import Station
from qnats.results.metrics import ratio
from qnats.results.node_result import NodeResult


def doubt(problem: Problem, nodes: Sequence[NodeResult], fits: Mapping[str, Mapping[str, Any]]) -> str | None:
    """Why the answer might be too rough, if it might."""
    if not problem.features and max(map(len, problem.parts)) <= 2:  # a plain pair has no third cumulants to lose
        return None
    for cause, risks, limit in _risks(problem, nodes, fits):
        if risks.max() > limit:
            return cause.format(repr(nodes[int(risks.argmax())].name))
    return None


def _risks(
    problem: Problem, nodes: Sequence[NodeResult], fits: Mapping[str, Mapping[str, Any]]
) -> Iterator[tuple[str, Floats, float]]:
    """Each cause, with its measure at every node, and the most that is safe."""
    stations, fluid, horizon = problem.stations, problem.fluid, problem.times[-1]
    totals = np.transpose([node.counts[-1] for node in nodes])
    queued = ratio(totals[PRESENT_TIME] - totals[BUSY_TIME], totals[PRESENT_TIME], 0.0)
    scv = np.array([each.work.scv if each.work else 1.0 for each in stations])
    own, fed = _irregularities(stations, totals, scv, horizon)
    yield "other nodes send {} a flow that is far from Poisson", fed * (0.1 + queued), 0.07 if problem.features else 0.5
    shape = np.abs(scv - 1) * [each.servers.peak > 1 for each in stations]
    yield "the servers of {} have a long queue and a service far from exponential", shape * queued, 0.12
    yield "neither the arrivals nor the services of {} are near exponential", shape / (scv + 1) * (own + fed), 0.12
    misfit, is_extrapolated = np.transpose(
        [[fits.get(each.name, {}).get(key, 0.0) for key in ("misfit", "extrapolated")] for each in stations]
    )
    yield "the service at {} is too regular for its phases", is_extrapolated, 0
    yield (
        "customers start together at {}, which brings out the misfit of its phases",
        misfit * (problem.packed.initial > 0),
        0.001,
    )
    surges = (
        np.abs(np.diff(fluid.arrivals, prepend=0)).sum(axis=1) * ratio(totals[BUSY_TIME], totals[SERVED], horizon) ** 2
    )
    yield "demand at {} changes sharply within a service time", misfit * ratio(surges, totals[PRESENT_TIME], 0.0), 0.003
    irregularity = own + fed + np.abs(scv - 1) / np.maximum(fluid.servers.max(axis=1), 1)
    yield (
        "the queue at {} is too far from the steady state for which its patience is modelled",
        _lags(problem, totals, irregularity),
        0.014,
    )
    overtime = [0.0 if node.overtime is None else node.overtime[-1] * bool(node.station.routes) for node in nodes]
    yield "much of what {} sends on comes from overtime", ratio(np.array(overtime), totals[PRESENT_TIME], 0.0), 0.01
    cv = max(each.demand_cv for each in stations)
    yield (
        "uncertain demand decides whether {} keeps up",
        np.maximum(swing(cv, fluid.level.max(axis=1)) / MOST_SWING, 4 * queued * (cv > 0)),
        1,
    )


def _lags(problem: Problem, totals: Floats, irregularity: Floats) -> Floats:
    """How far patience is from exponential, times the change within a wait; or 1 where its steady state is no guide."""
    fluid, lags = problem.fluid, np.zeros(len(problem.stations))
    for node, station in ((node, each) for node, each in enumerate(problem.stations) if each.patience):
        assert station.patience is not None
        arrivals, servers, (count, present) = (
            fluid.arrivals[node],
            fluid.servers[node],
            totals[[ARRIVED, PRESENT_TIME], node] + 1e-100,
        )
        excess = arrivals - np.minimum(servers * fluid.service_rate[node], 2 * arrivals)
        changes = 1 / problem.times[-1] + np.abs(np.diff(excess)).sum() / count
        backlog = fluid.level[node] * (fluid.level[node] > servers)
        surges = np.abs(np.diff(backlog, prepend=0)).sum() * backlog.max() / (arrivals.max() + 1e-100) / present
        shape, is_steep = unlike_exponential(station.patience)
        is_unusual = (
            is_steep
            or (arrivals * (servers == 0)).any()
            or station.initial > servers[0]
            or not station.abandonment_rate.is_constant
            or irregularity[node] > 0.3
        )
        lags[node] = shape * ((present - totals[BUSY_TIME, node]) / count * changes + surges / 5 + is_unusual)
    return lags


def _irregularities(stations: Sequence[Station], totals: Floats, scv: Floats, horizon: float) -> tuple[Floats, Floats]:
    """How far each node's arrivals are from Poisson in their dispersion: by its own source, and by other nodes."""
    servers = np.maximum([each.servers.averages(np.array([0, horizon]))[0] for each in stations], 1)
    paced = np.abs(scv - 1) * (totals[BUSY_TIME] / horizon / servers) ** 2 / np.sqrt(servers)
    listed = [
        (feeder, outlet, share, node)
        for node, own in enumerate(inlets_by_node(stations))
        for feeder, outlet, share in own
    ]
    columns = np.array(listed).reshape(-1, 4).T
    (feeders, outlets, nodes), shares = columns[[0, 1, 3]].astype(np.int64), columns[2]
    parts = ratio(shares * totals[np.array([SERVED, ABANDONED, LOST])[outlets], feeders], totals[ARRIVED, nodes], 0.0)
    served = parts * (outlets == AFTER_SERVICE)

    def gathered(values: Floats) -> Floats:
        return np.asarray(np.bincount(nodes, values, len(stations)), float)

    own = np.maximum(1 - gathered(served), 0) * [_source_irregularity(each, horizon) for each in stations]
    fed = spilled = gathered((parts - served) * shares)
    for _ in range(min(len(stations), 20)):
        fed = spilled + gathered((paced + own + fed)[feeders] * served * shares)
    return own, fed


def _source_irregularity(station: Station, horizon: float) -> float:
    if station.source.rate is not None:
        return abs(profile(station.source).dispersion - 1)
    matrices = station.source.matrices(horizon * np.array([0.1, 0.3, 0.5, 0.7, 0.9]))
    return max(abs(long_run_counts(d0, d1)[1] - 1) for d0, d1 in zip(*matrices, strict=True))
