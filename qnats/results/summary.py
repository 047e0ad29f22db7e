"""Summaries over intervals of time, for a node and for the whole network."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from qnats.arrays import Floats
from qnats.errors import TooLargeError
from qnats.model.curve import UNLIMITED
from qnats.numerics.counts import ABANDONED, ARRIVED, BUSY_TIME, LOST, PRESENT_TIME, SERVED
from qnats.results.metrics import WAIT_METRICS, ratio
from qnats.results.node_result import NodeResult

SHARES_OF_ADMITTED = ("p_wait", *WAIT_METRICS)
MAX_INTERVALS = 100_000


def interval_edges(horizon: float, length: float | None) -> Floats:
    """Intervals of the given length from 0 on, the last one cut at the horizon."""
    count = 1 if length is None else max(math.ceil(min(horizon / length, 1e18) - 1e-9), 1)
    if count > MAX_INTERVALS:
        raise TooLargeError(
            f"a length of {length:g} makes {count:,} intervals; the limit is {MAX_INTERVALS:,}. Lengthen it"
        )
    return np.append(np.arange(count) * (length or 0), horizon)


def summarize(node: NodeResult, edges: Floats, shares: Collection[str] = SHARES_OF_ADMITTED) -> dict[str, Floats]:
    """Counts, time averages, and shares weighted by arrivals, per interval. A share of nobody is NaN."""
    counts = np.maximum([_between(node, column, edges) for column in node.counts.T], 0)
    lengths, servers = np.diff(edges), node.station.servers
    arrivals = counts[ARRIVED] + node.station.self_loop * counts[SERVED]
    staffed = np.diff(servers.integral(edges)) if servers.peak < UNLIMITED else 0 * lengths
    summary = {
        "arrivals": arrivals,
        "served": counts[SERVED],
        "lost": counts[LOST],
        "abandoned": counts[ABANDONED],
        "mean": counts[PRESENT_TIME] / lengths,
        "queue_mean": np.maximum(counts[PRESENT_TIME] - counts[BUSY_TIME], 0) / lengths,
        "utilization": np.minimum(ratio(counts[BUSY_TIME], staffed, 0.0), 1),
        "p_loss": np.minimum(ratio(counts[LOST], arrivals, np.nan), 1),
    }
    return summary | {name: weighted(node, name, edges) for name in shares if name in node.metrics}


def weighted(node: NodeResult, metric: str, edges: Floats) -> Floats:
    """A metric's average over the customers admitted in each interval."""
    counts, times = node.counts, node.sample_times
    entered = np.diff(counts[:, ARRIVED] - counts[:, LOST] + node.station.self_loop * counts[:, SERVED])
    entered = np.where(entered > 1e-12 * entered.sum(), entered, 0)
    endless = np.isinf(node.series(metric))
    values = np.where(endless, 0, node.series(metric))
    # The counts are exact. Between two samples, lean towards the one at which more are arriving.
    rates = np.interp(times, (times[:-1] + times[1:]) / 2, entered / np.diff(times))
    lean = (1 + ratio(rates[1:], rates[:-1] + rates[1:], 0.5)) / 3

    def total(cells: Floats) -> Floats:
        return _between(node, np.concatenate([[0], np.cumsum(entered * cells)]), edges)

    people = total(np.ones(len(entered)))
    people[people < 1e-10 * entered.sum()] = 0
    average = np.clip(
        ratio(total(values[:-1] * (1 - lean) + values[1:] * lean), people, np.nan), values.min(), values.max()
    )
    return np.where((total((endless[:-1] & endless[1:]).astype(float)) > 1e-9 * people) & (people > 0), np.inf, average)


def peak_queue(node: NodeResult) -> tuple[float, float]:
    """The longest mean queue, and the first time at which it is as good as reached."""
    if "queue_mean" not in node.metrics:
        return math.nan, math.nan
    queue = node.series("queue_mean")
    return float(queue.max()), float(node.sample_times[np.argmax(queue >= queue.max() * (1 - 1e-5))])


def _between(node: NodeResult, running_total: Floats, edges: Floats) -> Floats:
    return np.diff(np.interp(edges, node.sample_times, running_total))


@dataclass(frozen=True)
class Totals:
    """Expected numbers of customers over the horizon: initial + arrivals = served + lost + abandoned + remaining."""

    initial: float
    arrivals: float
    """From outside."""
    served: float
    """Those who left the network after a service."""
    lost: float
    abandoned: float
    remaining: float
    time_in_network: float
    """The time spent in the network before the horizon, per customer who got in."""

    @classmethod
    def of(cls, nodes: Iterable[NodeResult]) -> "Totals":
        stations, counts = zip(*((node.station, node.counts[-1]) for node in nodes), strict=True)
        end = np.array(counts)
        outside, exits = end[:, ARRIVED].copy(), end[:, SERVED].copy()
        for index, station in enumerate(stations):
            exits[index] *= station.exit_share
            for target, share in station.routes.items():
                outside[target] -= share * end[index, SERVED]
        outside = np.maximum(outside, 0) * [not station.source.is_silent for station in stations]
        initial, (lost, abandoned) = sum(station.initial for station in stations), end[:, [LOST, ABANDONED]].sum(axis=0)
        entered = initial + (outside * (1 - ratio(end[:, LOST], end[:, ARRIVED], 0.0))).sum()
        remaining = max(initial + outside.sum() - exits.sum() - lost - abandoned, 0)
        time = end[:, PRESENT_TIME].sum() / entered if entered > 0 else 0
        return cls(*map(float, (initial, outside.sum(), exits.sum(), lost, abandoned, remaining, time)))
