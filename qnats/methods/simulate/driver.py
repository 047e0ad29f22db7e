"""The simulate method as a plugin part: add up the batches, and estimate the errors."""

import math
from functools import partial
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from qnats.arrays import Floats
from qnats.contract.parts import Method
from qnats.contract.problem import Problem, Solution
from qnats.errors import QnatsError, TooLargeError
from qnats.methods.simulate.batches import MOST_CORRELATED, Experiment, Spread, expected_events
from qnats.methods.simulate.waits import MeasuredWaits, WaitSurvey
from qnats.results.findings import Covariances
from qnats.results.metrics import METRICS, STATE_METRICS, WAIT_METRICS, ratio, state_metrics
from qnats.results.trace import NodeTrace

MAX_EVENTS = 1e11

_DEFAULT_REPLICATIONS = 10_000
_PILOT = 1000
_SHARES = ("p_loss", "p_wait", "p_abandon", "service_level")


class Simulate(Method):
    """Simulation of the same model, with a standard error for every metric."""

    name: ClassVar[str] = "simulate"
    rival_keys = (("replications", "precision"),)

    replications: Annotated[int, Field(ge=2)] | None = None
    """How many independent runs to average. By default 10,000."""
    precision: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Instead, run until each node's mean has at most this relative standard error, summed over time."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The same seed gives the same result."""

    @model_validator(mode="after")
    def _check_one_goal(self) -> Self:
        if self.replications and self.precision:
            raise QnatsError("give `replications` or `precision`, not both")
        return self

    def run(self, problem: Problem) -> Solution:
        replications = self.replications or (_PILOT if self.precision else _DEFAULT_REPLICATIONS)
        while True:
            if (events := replications * expected_events(problem)) > MAX_EVENTS:
                raise TooLargeError(
                    f"{replications:,} replications are about {events:.2g} events; the limit is {MAX_EVENTS:g}. "
                    "Ask for fewer replications or less precision, or use another method"
                )
            sums = _Sums(Experiment(problem, replications, self.seed))
            if not self.precision or (reached := sums.precision()) <= self.precision:
                return sums.solution()
            replications = math.ceil(replications * 1.1 * (reached / self.precision) ** 2)


class _Sums:
    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._problem, self._survey = experiment, experiment.problem, WaitSurvey(experiment)
        problem, runs = self._problem, experiment.replications
        histograms = [np.zeros((len(problem.times), 0, 2))] * len(problem.stations)
        counts = self._rates = self._squares = self._products = np.zeros(())
        self._spreads = [Spread() for _ in problem.stations]
        for batch in experiment.batches({}, problem.progress):
            tally = batch.tally
            counts, self._rates = counts + tally.counts, self._rates + tally.rates
            self._squares, self._products = self._squares + tally.totals, self._products + tally.products
            for node, histogram in enumerate(np.split(tally.histograms, tally.first[1:-1], axis=1)):
                histogram = histogram[:, : np.flatnonzero(histogram[:, :, 0].any(axis=0))[-1] + 1]
                if (missing := histogram.shape[1] - histograms[node].shape[1]) > 0:
                    histograms[node] = np.pad(histograms[node], ((0, 0), (0, missing), (0, 0)))
                histograms[node][:, : histogram.shape[1]] += histogram
                if problem.keeps(node):
                    trace = _trace(histogram / batch.replications, tally.counts[:, node])
                    metrics = state_metrics(problem.stations[node], problem.times, trace)
                    self._spreads[node].add(np.array([metrics[name] for name in STATE_METRICS]))
        self._traces = [_trace(histogram / runs, counts[:, node] / runs) for node, histogram in enumerate(histograms)]
        self._means = np.array([(trace.present.bands * trace.present.levels).sum(axis=1) for trace in self._traces])

    def precision(self) -> float:
        picks, kept = self._problem.picks, [node for node in range(len(self._traces)) if self._problem.keeps(node)]
        errors = np.array([self._error(node, "mean")[picks].sum() for node in kept])
        return float(ratio(errors, self._means[kept][:, picks].sum(axis=1), 0.0).max(initial=0))

    def _error(self, node: int, metric: str) -> Floats:
        runs, present = self._experiment.replications, self._traces[node].present
        if metric == "mean":
            return np.sqrt(present.variance / (runs - 1))
        if metric == "std":
            fourth = (present.bands * (present.levels - self._means[node][:, None]) ** 4).sum(axis=1)
            return np.sqrt(ratio(np.maximum(fourth - present.variance**2, 0), 4 * (runs - 1) * present.variance, 0.0))
        waits = MeasuredWaits(self._survey, node)
        error = (
            waits.error(metric) if metric in WAIT_METRICS else self._spreads[node].error()[STATE_METRICS.index(metric)]
        )
        if metric in _SHARES:
            # A share that no replication showed may still be as large as one in the effective number of them.
            return np.hypot(error, ratio(self._rates[:, node], (runs * self._traces[node].arrival_rate) ** 2, 1 / runs))
        return np.asarray(error)

    def solution(self) -> Solution:
        problem, runs = self._problem, self._experiment.replications
        nodes = []
        for node, trace in enumerate(self._traces):
            waits = MeasuredWaits(self._survey, node)
            errors = {name: partial(self._error, node, name) for name in METRICS}
            nodes.append(
                problem.keep(
                    node, NodeTrace(trace.present, trace.found, trace.arrival_rate, trace.counts, waits, errors)
                )
            )
        means, covariances = self._means.T, None
        if len(nodes) <= MOST_CORRELATED:
            products = self._products + np.triu(self._products.transpose(0, 2, 1), 1)
            covariances = [
                Covariances(tuple(problem.network.nodes), products / runs - means[:, :, None] * means[:, None])
            ]
        return Solution(
            nodes,
            details={"replications": runs, "seed": self._experiment.seed, "precision": self.precision()},
            covariances=covariances,
            total_variance=self._squares / runs - means.sum(axis=1) ** 2,
        )


def _trace(histogram: Floats, counts: Floats) -> NodeTrace:
    return NodeTrace.of_flows(np.zeros(len(histogram), np.int64), histogram[:, :, 0], histogram[:, :, 1], counts)
