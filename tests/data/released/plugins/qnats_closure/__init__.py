"""A QNATS solver for nodes with very many servers: ten equations, however many servers or places there are."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy.integrate import odeint

from qnats.plugin import (
    CountMoments,
    Distribution,
    NodeSolution,
    NodeTask,
    NodeTrace,
    Solver,
    Source,
    Station,
    hookimpl,
    long_run_counts,
)
from qnats_closure.equations import (
    ARRIVED,
    COVARIANCE,
    DEPARTURE_VARIANCE,
    MEAN,
    SERVED,
    VARIANCE,
    Floats,
    Inputs,
    slopes,
)

FEWEST_SERVERS = 100

_NODES = np.array([0.0694318442, 0.3300094782, 0.6699905218, 0.9305681558])  # Gauss points, for a cubic
_TO_CUBIC = np.linalg.inv(np.vander(_NODES))


class GaussianClosure(Solver):
    """Treats the number in the node as normal. It loses nobody, so the capacity must be out of reach."""

    name: ClassVar[str] = "closure"

    def solve(self, task: NodeTask) -> NodeSolution:
        station, arrivals = task.station, task.arrivals
        curves = (*station.curves, *(() if isinstance(arrivals, Source) else (arrivals.speed,)))
        stops = np.unique(np.concatenate([task.times, task.samples, *(curve.knots for curve in curves)]))
        stops = stops[(stops >= task.times[0]) & (stops <= task.times[-1])]
        path = _integrate(task, stops)
        at_samples, at_edges = (path[np.searchsorted(stops, times)] for times in (task.samples, task.times))
        present = _normal(at_samples[:, MEAN], at_samples[:, VARIANCE], station.capacity)
        trace = NodeTrace(present, present, _arrival_figures(task, task.samples)[0], at_samples[:, ARRIVED:])
        means = np.maximum(np.diff(at_edges[:, SERVED]), 0) * (1 - station.self_loop)
        departures = CountMoments(task.times, means, np.maximum(at_edges[1:, DEPARTURE_VARIANCE], 0), task.cuts)
        return NodeSolution(trace, departures, path[-1], _warnings(station, stops, path))


def _integrate(task: NodeTask, stops: Floats) -> Floats:
    station, lengths = task.station, np.diff(stops)
    inner = stops[:-1, None] + lengths[:, None] * _NODES
    rates, dispersions = (each.reshape(inner.shape) for each in _arrival_figures(task, inner.ravel()))
    varying = rates, station.service_rate(inner), station.abandonment_rate(inner)
    servers, restarts = station.servers(stops[:-1]), np.isin(stops, task.times[task.cuts])
    path = np.zeros((len(stops), 10))
    path[0] = np.eye(10)[MEAN] * station.initial if task.state is None else task.state
    for k, length in enumerate(lengths):
        start = path[k].copy()
        if restarts[k]:
            start[[COVARIANCE, DEPARTURE_VARIANCE]] = 0
        arrival, service, patience = (_cubic(values[k], length) for values in varying)
        inputs = Inputs(arrival, service, patience, dispersions[k].mean(), float(servers[k]), 1 - station.self_loop)
        is_instant = length < 1e-12 * stops[-1]
        path[k + 1] = (
            start
            if is_instant
            else odeint(slopes, start, [0, length], (inputs,), rtol=1e-7, atol=1e-7, mxstep=50_000)[1]
        )
    return path


def _cubic(values: Floats, length: float) -> Callable[[float], float]:
    a, b, c, d = (_TO_CUBIC @ values).tolist()
    return lambda t: ((a * (u := min(t / length, 1)) + b) * u + c) * u + d


def _arrival_figures(task: NodeTask, times: Floats) -> tuple[Floats, Floats]:
    """The arrivals' rate and long-run dispersion, with their phases taken to be in equilibrium."""
    arrivals = task.arrivals
    if not isinstance(arrivals, Source):
        pieces = [
            long_run_counts(d0[:m, :m], d1[:m, :m])[:2]
            for d0, d1, m in zip(arrivals.d0, arrivals.d1, arrivals.orders, strict=True)
        ]
        rates, dispersions = np.array(pieces)[np.searchsorted(arrivals.edges[1:-1], times, "right")].T
        return rates * arrivals.speed(times), dispersions
    rates = arrivals.settled_rate(times) if len(times) else times
    if arrivals.rate is not None and len(times):  # one process on a changing clock has one dispersion
        return rates, np.full(len(times), long_run_counts(*arrivals.matrices(times[rates.argmax()]))[1])
    return rates, np.array([long_run_counts(*arrivals.matrices(time))[1] for time in times])


def _normal(means: Floats, variances: Floats, capacity: int) -> Distribution:
    """A normal on the whole numbers, with weight moved to zero where being cut off there would raise its mean."""
    means, spreads = np.clip(means, 0, capacity)[:, None], np.sqrt(np.maximum(variances, 0.2))[:, None]
    lowest = np.maximum(means - 6 * spreads - 1, 0).astype(np.int64)
    levels = lowest + np.arange(int(12 * spreads.max(initial=1)) + 4)
    bands = np.exp(-(((levels - means) / spreads) ** 2) / 2) * (levels <= capacity)
    bands /= bands.sum(axis=1, keepdims=True)
    kept = np.minimum(means[:, 0] / np.maximum((bands * levels).sum(axis=1), 1e-300), 1)
    kept[lowest[:, 0] > 0] = 1
    bands *= kept[:, None]
    bands[:, 0] += 1 - kept
    return Distribution(lowest[:, 0], bands)


def _warnings(station: Station, stops: Floats, path: Floats) -> list[str]:
    reach, servers = path[:, MEAN] + 3 * np.sqrt(np.maximum(path[:, VARIANCE], 0)), station.servers(stops)
    queues, warnings = reach > servers, []
    if (few := queues & (servers < FEWEST_SERVERS) & (servers > 0)).any():
        warnings.append(
            f"the closure is meant for {FEWEST_SERVERS} servers or more, and there are {servers[few].min():.0f}"
        )
    if (reach > station.capacity).any():
        warnings.append("the closure loses nobody, but the node comes near its capacity")
    near_servers = queues & (2 * path[:, MEAN] - reach < servers)
    if (near_servers & (station.abandonment_rate(stops) < 0.2 * station.service_rate(stops)))[:-1] @ np.diff(
        stops
    ) > 0.02 * np.ptp(stops):
        warnings.append("the closure misjudges the spread and the waits near full load when customers are this patient")
    return [f"{text}. Use the solver `moments` here" for text in warnings]


@hookimpl
def qnats_solvers() -> list[type[Solver]]:
    return [GaussianClosure]
