"""The runs whose weighted sum is the answer for a connected network, and the phases that stand for its services."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qnats.arrays import Floats
from qnats.contract.parts import PhaseFitter, blamed, expect
from qnats.contract.phases import Phases
from qnats.errors import located
from qnats.methods.covariance.service import EXPONENTIAL, Service
from qnats.queues.station import Station
from qnats.queues.work import Work

_REGULAR = 0.25  # an scv below which a fit that is too variable is extrapolated
MOST_SWING = 2.0  # that Gauss's rule follows


class Fits:
    """A fitter's answers, each found once."""

    def __init__(self, fitter: PhaseFitter) -> None:
        self._fitter, self.fit = fitter, cache(self._checked)

    def _checked(self, work: Work) -> Phases:
        with blamed(self._fitter):
            answer = expect(self._fitter.fit(work), Phases)
            return Phases.of(answer.initial, answer.matrix)

    def near(self, station: Station) -> Phases:
        with located("nodes", station.name):
            return EXPONENTIAL if station.work is None else self.fit(station.work)

    def is_extrapolated(self, station: Station) -> bool:
        return station.work is not None and station.work.scv < min(_REGULAR, self.near(station).scv - 1e-3)

    def far(self, station: Station) -> Phases:
        """As far beyond `near` in scv as that is beyond the truth."""
        if station.work is None or not self.is_extrapolated(station):
            return self.near(station)
        return self.fit(Work("two_moment", 2 * self.near(station).scv - station.work.scv))

    def report(self, station: Station) -> dict[str, Any]:
        assert station.work is not None
        phases = self.near(station)
        return {
            "fitter": self._fitter.name,
            "phases": len(phases.initial),
            "scv": station.work.scv,
            "fitted_scv": phases.scv,
            "misfit": phases.misfit(station.work),
            "extrapolated": self.is_extrapolated(station),
        }


class Variant(NamedTuple):
    weight: float
    day: int
    factor: float
    fit: Callable[[Station], Phases]

    def services(self, stations: Sequence[Station]) -> list[Service]:
        return [Service(_scaled(each, self.factor), self.fit(each)) for each in stations]


def variants(stations: Sequence[Station], fits: Fits, kinds: Sequence[tuple[float, float]]) -> list[Variant]:
    """`kinds` are the `days`."""
    shapes = [(2.0, fits.near), (-1.0, fits.far)] if any(map(fits.is_extrapolated, stations)) else [(1.0, fits.near)]
    return [
        Variant(weight * share, day, factor, fit) for weight, fit in shapes for day, (factor, share) in enumerate(kinds)
    ]


def swing(cv: float, crowd: Floats) -> Floats:
    """The spread between days, over that within one."""
    return cv * np.sqrt(crowd + 10)


def days(cv: float, crowd: float) -> list[tuple[float, float]]:
    """Gauss's rule for a gamma factor: the more points, the more the swing outweighs a day's own randomness."""
    if not cv:
        return [(1.0, 1.0)]
    k, shape = np.arange(math.ceil(3 + 3 * min(float(swing(cv, np.array(crowd))), MOST_SWING) ** 2)), cv**-2
    beside = np.sqrt(k[1:] * (k[1:] + shape - 1))
    factors, vectors = np.linalg.eigh(np.diag(2 * k + shape) + np.diag(beside, 1) + np.diag(beside, -1))
    is_kept = (shares := vectors[0] ** 2) > 1e-5
    return list(zip(factors[is_kept] / shape, shares[is_kept] / shares[is_kept].sum(), strict=True))


def _scaled(station: Station, factor: float) -> Station:
    source = station.source
    scaled = replace(source, weights=source.weights * factor, rate=source.rate and source.rate.scaled(factor))
    return station if factor == 1 else replace(station, source=scaled)
