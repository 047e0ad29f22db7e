"""Waits as a simulation measures them. Following them costs time, so it is a second run, made on demand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.contract.problem import no_progress
from qnats.methods.simulate import probes
from qnats.methods.simulate.batches import Experiment, Spread
from qnats.results.metrics import WAIT_METRICS, lenient

_SUMS = [probes.WAITED, probes.ABANDONED, probes.IN_TIME]  # in the order of WAIT_METRICS


class WaitSurvey:
    """One run that follows every node that is kept."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, problem = experiment, experiment.problem
        kept = [(index, station.name) for index, station in enumerate(problem.stations) if problem.keeps(index)]
        self.targets = {index: lenient(problem.wait_targets.get(name, 0.0)) for index, name in kept}
        self.slots = {index: slot for slot, index in enumerate(self.targets)}

    @cached_property
    def estimates(self) -> tuple[Floats, Floats]:
        """The wait metrics and their standard errors, each [slot, time, metric]."""
        sums, spread = np.zeros(()), Spread()
        for batch in self.experiment.batches(self.targets, no_progress):
            sums = sums + batch.followed.sums
            spread.add(batch.followed.sums[..., _SUMS] / batch.followed.sums[..., [probes.ALL]])
        values = sums[..., _SUMS] / sums[..., [probes.ALL]]
        values[sums[..., probes.ENDLESS] > 1e-20 * sums[..., probes.ALL], 0] = np.inf
        return values, spread.error()


@dataclass(frozen=True, eq=False)
class MeasuredWaits:
    survey: WaitSurvey
    node: int

    def outcomes(self) -> tuple[Floats, Floats]:
        values = self.survey.estimates[0][self.survey.slots[self.node]]
        return values[:, 0], values[:, 1]

    def service_level(self, target: float) -> Floats:
        assert target == self.survey.targets[self.node]
        return np.asarray(self.survey.estimates[0][self.survey.slots[self.node], :, 2])

    def error(self, metric: str) -> Floats:
        return np.asarray(self.survey.estimates[1][self.survey.slots[self.node], :, WAIT_METRICS.index(metric)])

    def quantile(self, q: float, picks: Ints) -> Floats:
        """From a histogram whose bins are 2% wide."""
        below, shortest = self._distribution
        out = np.full(len(below), np.inf)
        for time in np.flatnonzero(below[:, -1] >= q):
            place = int(np.searchsorted(below[time], q))
            start, end = below[time, [place - 1, place]]
            out[time] = place and shortest * 2 ** ((place - 1 + (q - start) / (end - start)) / probes.BINS_PER_DOUBLING)
        return out[picks]

    @cached_property
    def _distribution(self) -> tuple[Floats, float]:
        histogram = everyone = np.zeros(())
        for batch in self.survey.experiment.batches({self.node: 0.0}, no_progress, histogram=True):
            histogram, everyone = (
                histogram + batch.followed.histogram,
                everyone + batch.followed.sums[0][:, [probes.ALL]],
            )
        return histogram.cumsum(axis=1) / everyone, batch.followed.shortest
