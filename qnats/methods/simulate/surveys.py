"""What is too dear to tally every time: the distributions of waits and stays. Each is a run of its own, on demand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.methods.simulate.batches import Experiment, Purpose
from qnats.methods.simulate.chance import NONE
from qnats.methods.simulate.estimates import ENOUGH
from qnats.methods.simulate.pooling import numbers
from qnats.methods.simulate.smoothing import Smoother
from qnats.methods.simulate.tally import OF_CELL, OF_SAMPLE
from qnats.results.census import BINS, StayTally, binned_quantile

_BATCHES = 8
_WAIT_TURN, _STAY_TURN = 1000, 1001
_MOST_BINS = 12_000_000  # of the waits that one run tallies
_MOST_STAY_ROWS = 600
_TAIL_EVENTS = 200_000_000  # in all replications


class WaitSurvey:
    """Histograms of the waits at the reported times, for several streams in one run."""

    def __init__(self, experiment: Experiment, replications: int, smoother: Smoother | None, kept: list[int]) -> None:
        self._experiment, self._replications, self._smoother = experiment, replications, smoother
        self._kept, self._found = kept, dict[int, tuple[Floats, Floats]]()
        self._last: tuple[list[int], tuple[Floats, Floats]] = [], (np.empty(0), np.empty(0))
        self.horizon = experiment.problem.times[-1]

    @cached_property
    def _rows(self) -> tuple[Ints, Ints]:
        """The row of each cell and sample; and [2, reported time], the rows of the cells beside each."""
        picks = self._experiment.problem.picks
        rows = np.full((2, len(self._experiment.problem.times) + 1), NONE)
        rows[OF_SAMPLE, picks] = np.arange(len(picks))
        if self._smoother is None:
            return rows, np.empty((0, len(picks)), np.int64)
        wanted, beside = np.unique(self._smoother.adjacent[:, picks], return_inverse=True)
        of_planned = np.full(len(self._smoother.edges) - 1, NONE)
        of_planned[wanted] = len(picks) + np.arange(len(wanted))
        rows[OF_CELL, 1:-1] = np.repeat(of_planned, np.diff(self._smoother.edges))
        return rows, len(picks) + beside.reshape(2, -1)

    def distribution(self, streams: list[int]) -> tuple[Floats, Floats]:
        """For each reported time, the running total of the histogram, and everyone."""
        if streams != self._last[0]:
            self._last = streams, self._distribution(streams)
        return self._last[1]

    def _distribution(self, streams: list[int]) -> tuple[Floats, Floats]:
        if not self._found.keys() >= set(streams):
            self._survey(streams)
        histograms, everyone = (
            sum(self._found[stream][part] for stream in streams) + np.zeros(()) for part in range(2)
        )
        beside, problem = self._rows[1], self._experiment.problem
        near, count = histograms[beside].sum(axis=0), everyone[beside].sum(axis=0)
        is_seen, times = count >= 2 * ENOUGH, len(problem.picks)
        return np.where(is_seen[:, None], near, histograms[:times]).cumsum(axis=1), np.where(
            is_seen, count, everyone[:times]
        )

    def _survey(self, wanted: list[int]) -> None:
        rows, experiment = self._rows[0], self._experiment
        others = [stream for stream in self._kept if stream >= wanted[0] and stream not in wanted]
        streams = [*wanted, *others[: max(_MOST_BINS // (BINS * (rows.max() + 1)) - len(wanted), 0)]]
        histograms, endless = np.zeros(()), np.zeros((rows.max() + 2, len(streams)))  # the last row takes NONE
        for tally in experiment.batches(
            experiment.sizes(self._replications, _BATCHES), _WAIT_TURN, Purpose(streams, rows)
        ):
            histograms = histograms + tally.waits
            np.add.at(endless, rows[OF_CELL], tally.cells["outcomes"]["endless"][:, streams])
            np.add.at(endless, rows[OF_SAMPLE, :-1], tally.findings["outcomes"]["endless"][:, streams])
        everyone = histograms.sum(axis=2) + endless[:-1].T
        self._found = dict(zip(streams, zip(histograms, everyone, strict=True), strict=True))


@dataclass(frozen=True, eq=False)
class SurveyedWaits:
    """Only quantiles are left to it, since a simulation's trace has the other metrics as measured."""

    survey: WaitSurvey
    streams: list[int]

    def quantile(self, q: float, picks: Ints) -> Floats:
        return binned_quantile(*self.survey.distribution(self.streams), self.survey.horizon, q)


def survey_stays(experiment: Experiment, replications: int) -> StayTally:
    times, planned = experiment.problem.times, experiment.problem.planned_times
    coarse = np.append(planned[: -1 : -(-len(planned) // _MOST_STAY_ROWS)], planned[-1])
    purpose = Purpose(stay_rows=np.append(np.searchsorted(coarse, times), 0), tail_events=_TAIL_EVENTS // replications)
    totals = histograms = np.zeros(())
    cut_short, shares = 0.0, []
    for tally in experiment.batches(experiment.sizes(replications, _BATCHES), _STAY_TURN, purpose):
        totals, histograms = totals + numbers(tally.stays[:-1]), histograms + tally.stay_bins
        shares.append(np.column_stack([tally.stays[key].sum(axis=0) for key in ("in_time", "entered")]))
        cut_short += tally.notes["stays_cut"]
    running, binned = totals.cumsum(axis=0).transpose(1, 2, 0), histograms.cumsum(axis=0).transpose(1, 0, 2)
    is_coarse = len(coarse) < len(planned)
    return StayTally(
        times,
        running / replications,
        coarse,
        binned / replications,
        is_coarse,
        np.array(shares),
        cut_short / max(running[:, 0, -1].sum(), 1),
    )
