"""Waits computed from the state that arrivals find, and the servers and rates that apply afterwards."""

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.kernels.chain.advance import check_status, new_control
from qnats.kernels.lookup import FIRST_SOURCE_CURVE, pack_curves
from qnats.queues.station import Station
from qnats.results.trace import Distribution
from qnats.results.waits.backward import expected_outcomes
from qnats.results.waits.far_back import FAR_BACK, far_outcomes
from qnats.results.waits.quantiles import line_ahead, wait_quantiles

_NEGLIGIBLE = 1e-7  # a chance of waiting for ever that is too small to make the mean infinite


class ComputedWaits:
    def __init__(self, station: Station, times: Floats, ahead: Distribution) -> None:
        """`times` end at the horizon."""
        self._table = pack_curves(station.curves[:FIRST_SOURCE_CURVE])
        self._station, self._times, self._ahead = station, times, ahead
        self._top = int((ahead.lowest + ahead.steps * ahead.bands.shape[1]).max())

    def outcomes(self) -> tuple[Floats, Floats]:
        servers = self._station.servers.peak
        if self._station.abandonment_rate.peak or self._top < servers + 2 * FAR_BACK:
            wait, gives_up, endless = self._as_of(np.inf, self._ahead, self._top)
        else:
            front = Distribution(np.full(len(self._times), max(int(servers) - 1, 0)), np.ones((len(self._times), 1)))
            near = self._as_of(np.inf, self._ahead, int(servers) + FAR_BACK)
            far = far_outcomes(
                self._station,
                self._times,
                self._ahead,
                front.lowest[0],
                self._as_of(np.inf, front, front.lowest[0] + 1),
                int(servers) + FAR_BACK,
            )
            wait, gives_up, endless = near + far
        return np.where(endless > _NEGLIGIBLE, np.inf, np.maximum(wait, 0)), np.clip(gives_up, 0, 1)

    def service_level(self, target: float) -> Floats:
        _, gives_up, still_waiting = self._as_of(float(target), self._ahead, self._top)
        return np.asarray(np.clip(1 - gives_up - still_waiting, 0, 1).round(13))

    def quantile(self, q: float, picks: Ints) -> Floats:
        mean, ahead, control = self.outcomes()[0][picks], self._ahead.at(picks), new_control(FIRST_SOURCE_CURVE)
        out = np.where((mean > 0) & np.isfinite(mean), mean, self._times[-1] / 100)
        wait_quantiles(line_ahead(self._table), control, self._times[picks], ahead.lowest, ahead.bands, float(q), out)
        check_status(control.figures)
        return out

    def _as_of(self, target: float, ahead: Distribution, top: int) -> Floats:
        out = np.zeros((3, len(self._times)))
        expected_outcomes(self._table, self._times, ahead.lowest, ahead.steps, ahead.bands, int(top), target, out)
        return out
