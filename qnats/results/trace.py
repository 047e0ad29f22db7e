"""What every method returns for a node. All metrics follow from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.errors import QnatsError
from qnats.numerics.counts import COUNTS


@dataclass(frozen=True, eq=False)
class Distribution:
    """A distribution of the number in a node at each time: P(n = lowest[time] + i) is bands[time, i]."""

    lowest: Ints
    bands: Floats

    @classmethod
    def join(cls, parts: Sequence["Distribution"]) -> "Distribution":
        width = max(part.bands.shape[1] for part in parts)
        lowest = np.concatenate([part.lowest for part in parts])
        bands, row = np.zeros((len(lowest), width)), 0
        for part in parts:
            bands[row : row + len(part.bands), : part.bands.shape[1]] = part.bands
            row += len(part.bands)
        return cls(lowest, bands)

    @property
    def levels(self) -> Ints:
        return self.lowest[:, None] + np.arange(self.bands.shape[1])

    @property
    def probabilities(self) -> Floats:
        bands = self.bands.astype(float)
        return np.asarray(bands / bands.sum(axis=1, keepdims=True))

    @property
    def variance(self) -> Floats:
        p, offsets = self.probabilities, np.arange(self.bands.shape[1])
        return np.asarray((p * (offsets - (p @ offsets)[:, None]) ** 2).sum(axis=1))

    def at(self, picks: Ints) -> "Distribution":
        return Distribution(self.lowest[picks], self.bands[picks])

    def compact(self) -> "Distribution":
        """In single precision, which halves the memory of a large network and keeps seven digits."""
        return Distribution(self.lowest, self.bands.astype(np.float32))

    def dense(self, least_columns: int = 0) -> Floats:
        held, levels = self.bands > 0, self.levels
        matrix = np.zeros((len(self.lowest), max(int(levels[held].max()) + 1, least_columns)))
        matrix[np.nonzero(held)[0], levels[held]] = self.probabilities[held]
        return matrix

    def quantile(self, q: float) -> Ints:
        below = np.cumsum(self.probabilities, axis=1)
        return np.asarray(self.lowest + np.argmax((below >= q - 1e-12) & (self.bands > 0), axis=1))


class Waits(Protocol):
    """The waits of customers admitted at each time. Nothing is computed until it is asked for."""

    def outcomes(self) -> tuple[Floats, Floats]:
        """The mean wait, and the probability of abandoning."""

    def service_level(self, target: float) -> Floats: ...

    def quantile(self, q: float, picks: Ints) -> Floats:
        """At the picked times only."""


@dataclass(frozen=True, eq=False)
class NodeTrace:
    """A node's history at the problem's times. Customers who rejoin by a self-loop are not arrivals here."""

    present: Distribution
    found: Distribution
    """The number in the node as arrivals find it."""
    arrival_rate: Floats
    counts: Floats
    """[time, 6]: expected arrivals, losses, services, abandonments, customer-time and busy server-time so far."""
    waits: Waits | None = None
    """For a method that measures waits. Otherwise they are computed from `found`."""
    errors: Mapping[str, Callable[[], Floats]] = field(default_factory=dict)
    """The standard error of each metric, for a method that samples."""

    @classmethod
    def of_flows(cls, lowest: Ints, present: Floats, arriving: Floats, counts: Floats) -> "NodeTrace":
        """From the probability of each level, and the rate of the arrivals that find it, both as bands."""
        present, arriving = np.maximum(present, 0), np.maximum(arriving, 0)
        rate = arriving.sum(axis=1)
        found = np.where(rate[:, None] > 0, arriving, present)
        now, seen = (Distribution(lowest, each / each.sum(axis=1, keepdims=True)) for each in (present, found))
        return cls(now, seen, rate, counts)

    @classmethod
    def join(cls, parts: Sequence["NodeTrace"]) -> "NodeTrace":
        """Consecutive stretches of time as one."""
        return cls(
            Distribution.join([part.present for part in parts]),
            Distribution.join([part.found for part in parts]),
            np.concatenate([part.arrival_rate for part in parts]),
            np.concatenate([part.counts for part in parts]),
        )

    def check(self, times: int) -> None:
        arrays = self.present.bands, self.found.bands, self.arrival_rate, self.counts
        if any(len(array) != times for array in arrays) or self.counts.shape[1:] != (COUNTS,):
            raise QnatsError(f"its trace must have {times} rows, one for each time, and {COUNTS} counts in each")
        if times and not (self.present.bands.min() >= 0 and np.isfinite(sum(array.sum() for array in arrays))):
            raise QnatsError("its trace holds a negative probability, or a number that is not finite")

    def compact(self) -> "NodeTrace":
        present = self.present.compact()
        found = present if self.found is self.present else self.found.compact()
        return NodeTrace(present, found, self.arrival_rate, self.counts, self.waits, self.errors)
