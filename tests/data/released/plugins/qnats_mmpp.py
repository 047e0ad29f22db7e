"""A QNATS fitter: a two-state Markov-modulated Poisson process, matched to the count variance over several windows.

At unit mean rate, with rate variance v and switching at total rate r, the count over a window with mean m has

    variance / mean = 1 + (2 v / r) (1 - (1 - exp(-r m)) / (r m)).

So the level of burstiness, 2 v / r, and its memory, 1 / r, are free of each other, where a 2-MECO has only α.
"""

from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from qnats.plugin import CountMoments, FittedProcess, Fitter, MecoFitter, hookimpl

_SWITCHING = np.geomspace(1e-3, 1, 120)  # the values of r that are tried, per arrival


class MmppFitter(Fitter):
    """Matches the variance over the whole SMI exactly, and over shorter windows by least squares."""

    name: ClassVar[str] = "mmpp"

    windows: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = (0.125, 0.25, 0.5)
    """The shorter windows, as shares of the SMI."""
    busy_share: Annotated[float, Field(gt=0, lt=1)] = 0.6
    """The share of time spent in the busier state. It is lowered if the other's rate would be negative."""

    def fit(self, moments: CountMoments) -> FittedProcess:
        mean, variance = moments.window()
        known = [(m, v) for m, v in map(moments.window, self.windows) if 0 < m < mean and v > 0]
        if not known or variance <= 1.02 * mean:  # an MMPP is never smoother than Poisson
            return MecoFitter().fit(moments)
        means, variances = np.transpose(known)
        levels = (variance / mean - 1) / _built_up(_SWITCHING * mean)
        dispersions = 1 + levels[:, None] * _built_up(_SWITCHING[:, None] * means)
        best = np.argmin((np.log(dispersions * means / variances) ** 2).sum(axis=1))
        switching, spread = float(_SWITCHING[best]), float(levels[best] * _SWITCHING[best] / 2)
        busy = min(self.busy_share, 1 / (1 + spread))
        high, low = 1 + (spread * (1 - busy) / busy) ** 0.5, max(1 - (spread * busy / (1 - busy)) ** 0.5, 0)
        d1 = np.diag([high, low])
        d0 = switching * np.array([[busy - 1, 1 - busy], [busy, -busy]]) - d1
        return FittedProcess.scaled(moments, d0, d1, high=high, low=low, switching=switching, busy_share=busy)


def _built_up(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """The share of the long-run burstiness that shows in a window of x memories."""
    return 1 + np.expm1(-x) / x


@hookimpl
def qnats_fitters() -> list[type[Fitter]]:
    return [MmppFitter]
