"""A fitter in one file. Try it: qnats check FILE --plugin my_fitter.py --fitter bursts --fitter meco"""

from typing import ClassVar

from qnats.plugin import CountMoments, FittedProcess, Fitter


class Bursts(Fitter):
    """Hyperexponential gaps for a bursty stream, and Erlang gaps for a smooth one."""

    name: ClassVar[str] = "bursts"

    most_phases: int = 4  # a field is an option

    def fit(self, moments: CountMoments) -> FittedProcess:
        # Over a long interval, a renewal count's variance over its mean is the scv of its gaps.
        scv = moments.variance / moments.mean if moments.mean > 0 else 1.0
        if scv > 1.001:
            p = (1 + ((scv - 1) / (scv + 1)) ** 0.5) / 2
            d0 = [[-p, 0], [0, p - 1]]
            d1 = [[p * p, p * (1 - p)], [(1 - p) * p, (1 - p) ** 2]]
        else:
            k = round(1 / max(scv, 1 / self.most_phases))
            d0 = [[(j == i + 1) - (j == i) for j in range(k)] for i in range(k)]
            d1 = [[float((i, j) == (k - 1, 0)) for j in range(k)] for i in range(k)]
        # `scaled` speeds the process up or slows it down to match the mean of each FMI.
        return FittedProcess.scaled(moments, d0, d1, scv=scv)
