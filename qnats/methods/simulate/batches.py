"""Run replications in batches. Each batch has its own random stream, so cores change nothing."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.contract.problem import Problem
from qnats.errors import TooLargeError
from qnats.kernels.counts import COUNTS
from qnats.kernels.lookup import FIRST_SOURCE_CURVE
from qnats.methods.common.joint import likely_levels
from qnats.methods.common.threads import in_order
from qnats.methods.simulate import events, probes

MAX_CELLS = 250_000_000  # of one batch's histograms
MOST_CORRELATED = 20  # nodes; past that, keeping every pair would make an event's cost grow with the network

_DOUBLINGS = 40  # that the histogram of waits spans
_MOST_EVENTS = 2e7  # in a batch, so that progress and interruptions are prompt


@dataclass(frozen=True, eq=False)
class Batch:
    replications: int
    tally: events.Tally
    followed: probes.Probes


@dataclass(frozen=True, eq=False)
class Experiment:
    problem: Problem
    replications: int
    seed: int

    @cached_property
    def sizes(self) -> Ints:
        """Enough batches to estimate errors from their spread."""
        wanted = max(
            min(self.replications // 32, 64), 16, self.replications * expected_events(self.problem) / _MOST_EVENTS
        )
        return np.diff(np.linspace(0, self.replications, int(min(wanted, self.replications)) + 1).round()).astype(
            np.int64
        )

    @cached_property
    def _schedule(self) -> events.Schedule:
        stations, samples = self.problem.stations, self.problem.times
        knots = [np.unique(np.concatenate([curve.knots for curve in station.curves])) for station in stations]
        times = np.concatenate([*knots, samples])
        nodes = np.repeat([*range(len(stations)), events.SAMPLE], [*map(len, knots), len(samples)])
        order = np.argsort(times, kind="stable")
        values = [np.array([curve(samples) for curve in station.curves]) for station in stations]
        sources = [
            station.source.phase_rates(each[FIRST_SOURCE_CURVE:])
            for station, each in zip(stations, values, strict=True)
        ]
        services = [station.service_rate(samples) for station in stations]
        return events.Schedule(
            times[order], nodes[order], np.concatenate(sources).T.copy(), np.array(services).T.copy()
        )

    def batches(
        self, targets: Mapping[int, float], progress: Callable[[float], None], histogram: bool = False
    ) -> Iterator[Batch]:
        """`targets` has the nodes whose waits to follow, with the wait that counts as in time."""
        problem, schedule = self.problem, self._schedule
        places = problem.packed.capacity + 1
        widths = np.minimum(likely_levels(problem, list(range(len(places)))).astype(np.int64) + 60, places)

        def run(index: int) -> Batch:
            while True:
                batch = Batch(int(self.sizes[index]), self._tally(widths), self._probes(targets, histogram))
                random = np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=(index,))))
                events.replicate(problem.packed, schedule, batch.tally, batch.followed, random, batch.replications)
                highest = batch.tally.highest
                if (highest < np.diff(batch.tally.first)).all():
                    return batch
                # The same stream runs again, so the widths that a batch happened to start with change nothing.
                np.maximum(widths, np.minimum(highest + highest // 2 + 1, places), out=widths)

        for index, batch in enumerate(in_order(run, range(len(self.sizes)), problem.workers)):
            progress((index + 1) / len(self.sizes))
            yield batch

    def _tally(self, widths: Ints) -> events.Tally:
        first, samples, nodes = np.append(0, widths.cumsum()), len(self.problem.times), len(widths)
        if (cells := 2 * samples * first[-1]) > MAX_CELLS:
            raise TooLargeError(
                f"simulate needs {cells:,} cells for its histograms; its limit is {MAX_CELLS:,}. Use another method"
            )
        paired = nodes * (nodes <= MOST_CORRELATED)
        shapes = (
            (samples, first[-1], 2),
            (samples, nodes, COUNTS),
            (samples, nodes),
            (samples,),
            (samples, paired, paired),
        )
        return events.Tally(first, np.zeros(nodes, np.int64), *map(np.zeros, shapes))

    def _probes(self, targets: Mapping[int, float], histogram: bool) -> probes.Probes:
        times, slots = self.problem.times, np.full(len(self.problem.stations), -1)
        slots[list(targets)] = np.arange(len(targets))
        return probes.Probes(
            slots=slots,
            active=np.zeros(len(slots), np.int64),
            times=times,
            targets=np.array(list(targets.values()), float),
            queue=np.zeros((len(targets), len(times), 3)),
            sums=np.zeros((len(targets), len(times), 5)),
            histogram=np.zeros((len(times) * histogram, _DOUBLINGS * probes.BINS_PER_DOUBLING)),
            shortest=times[-1] * 1e-8,
        )


def expected_events(problem: Problem) -> float:
    """In one replication, roughly."""
    fluid, phases = problem.fluid, np.array([station.source.phases for station in problem.stations])
    loops = np.array([1 / max(1 - station.self_loop, 1e-3) for station in problem.stations])
    customers = fluid.arrivals @ np.diff(fluid.times) + problem.packed.initial
    return float(customers @ (phases + loops) + len(phases) * len(problem.times))


class Spread:
    """The standard error of a mean, from the estimates of independent batches (Welford's update)."""

    def __init__(self) -> None:
        self._count = 0
        self._mean = self._squares = np.zeros(())

    def add(self, estimate: Floats) -> None:
        self._count += 1
        gap = estimate - self._mean
        self._mean = self._mean + gap / self._count
        self._squares = self._squares + gap * (estimate - self._mean)

    def error(self) -> Floats:
        return np.sqrt(np.maximum(self._squares, 0) / (self._count * max(self._count - 1, 1)))
