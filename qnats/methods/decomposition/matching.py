"""The built-in fitters: the paper's balanced 2-MECO, and Poisson."""

from functools import cache
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from qnats.arrays import Ints
from qnats.contract.parts import Fitter
from qnats.contract.process import FittedProcess
from qnats.curves.piecewise import Curve
from qnats.methods.decomposition.meco import fit_structures, meco_matrices
from qnats.results.moments import CountMoments

Order = Annotated[int, Field(ge=1, le=50)]

_NOBODY = 1e-9  # a mean count too small to say anything about variability


class MecoFitter(Fitter):
    """A balanced mixture of two Erlangs, with one α per SMI and one λ per FMI."""

    name: ClassVar[str] = "meco"

    m1: Order | None = None
    """The phases of the fast branch. By default, chosen for each SMI so as to match its first half too."""
    m2: Order | None = None
    """The phases of the slow branch."""
    max_order: Order = 5
    """The most phases that a branch is given when its order is chosen."""
    tolerance: Annotated[float, Field(ge=0)] = 0.01
    """A structure with more phases must match the variance better by this share."""

    def fit(self, moments: CountMoments) -> FittedProcess:
        return self.fit_all(moments)

    def fit_all(self, moments: CountMoments) -> FittedProcess:
        windows = np.empty((len(moments), 4))
        for column, share in ((0, 1.0), (2, 0.5)):
            mean, variance = moments.windows(share)
            known = (mean > _NOBODY) & (variance >= 0)
            windows[:, column] = mean * known
            windows[:, column + 1] = np.where(known, np.maximum(variance / np.maximum(mean, _NOBODY), 1e-6), 1)
        fits = np.empty((len(moments), 4))
        fit_structures(_structures(self.m1, self.m2, self.max_order), windows, self.tolerance, fits)
        edges, times = moments.times[moments.cuts], moments.times
        rates = windows[:, 0] / (edges[1:] - edges[:-1])
        parameters = tuple(
            {"m1": int(m1), "m2": int(m2), "alpha": alpha, "lambda": 2 * (1 - alpha) * rate}
            for (m1, m2, alpha, _), rate in zip(fits.tolist(), rates.tolist(), strict=True)
        )
        speed = Curve.lines(times, moments.means / (times[1:] - times[:-1]))
        return FittedProcess(
            edges, *meco_matrices(fits), speed, parameters, tuple((fits[:, 3] / windows[:, 1] - 1).tolist())
        )


@cache
def _structures(m1: int | None, m2: int | None, max_order: int) -> Ints:
    free = range(1, max_order + 1)
    pairs = [(a, b) for a in ([m1] if m1 else free) for b in ([m2] if m2 else free)]
    return np.array(sorted(pairs, key=sum), np.int64)


class PoissonFitter(Fitter):
    """A Poisson process with the right means. It ignores variability, and is a baseline."""

    name: ClassVar[str] = "poisson"

    def fit(self, moments: CountMoments) -> FittedProcess:
        return FittedProcess.scaled(moments, [[-1.0]], [[1.0]])
