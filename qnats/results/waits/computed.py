"""Waits computed from the state that arrivals find, and the servers and rates that apply afterwards."""

import numpy as np

from qnats.arrays import Floats, Ints, Records
from qnats.kernels.chain.advance import check_status, new_control
from qnats.kernels.lookup import FIRST_SOURCE_CURVE, pack_curves
from qnats.queues.station import Station
from qnats.results.trace import Distribution
from qnats.results.waits.backward import OUTCOME, Ahead, expected_outcomes
from qnats.results.waits.far_back import FAR_BACK, add_far_outcomes
from qnats.results.waits.quantiles import line_ahead, wait_quantiles

_NEGLIGIBLE = 1e-7  # a chance of waiting for ever that is too small to make the mean infinite


class ComputedWaits:
    def __init__(self, station: Station, times: Floats, ahead: Distribution) -> None:
        """`times` end at the horizon."""
        self._table = pack_curves(station.curves[:FIRST_SOURCE_CURVE])
        self._station, self._times, self._ahead = station, times, ahead
        self._top = int((ahead.lowest + ahead.steps * ahead.bands.shape[1]).max())
        self._is_free = self._top <= station.servers.coefficients[:, 0].min()

    def outcomes(self) -> tuple[Floats, Floats]:
        servers = int(self._station.servers.peak)
        if self._is_free:
            return np.zeros(len(self._times)), np.zeros(len(self._times))
        if self._station.abandonment_rate.peak or self._top < servers + 2 * FAR_BACK:
            out = self._as_of(np.inf, self._ahead, self._top)
        else:
            out, front = self._as_of(np.inf, self._ahead, servers + FAR_BACK), max(servers - 1, 0)
            first_in_line = Distribution(np.full(len(self._times), front), np.ones((len(self._times), 1)))
            at_front = self._as_of(np.inf, first_in_line, front + 1)
            add_far_outcomes(self._station, self._times, self._ahead, front, at_front, servers + FAR_BACK, out)
        is_endless = out["still_waiting"] > _NEGLIGIBLE
        return np.where(is_endless, np.inf, np.maximum(out["wait"], 0)), np.clip(out["gives_up"], 0, 1)

    def service_level(self, target: float) -> Floats:
        if self._is_free:
            return np.ones(len(self._times))
        out = self._as_of(float(target), self._ahead, self._top)
        return np.asarray(np.clip(1 - out["gives_up"] - out["still_waiting"], 0, 1).round(13))

    def quantile(self, q: float, picks: Ints) -> Floats:
        mean, ahead, control = self.outcomes()[0][picks], self._ahead.at(picks), new_control(FIRST_SOURCE_CURVE)
        out = np.where((mean > 0) & np.isfinite(mean), mean, self._times[-1] / 100)
        wait_quantiles(
            line_ahead(self._table),
            control,
            self._times[picks],
            ahead.lowest,
            np.ascontiguousarray(ahead.bands, float),
            float(q),
            out,
        )
        check_status(control)
        return out

    def _as_of(self, target: float, ahead: Distribution, top: int) -> Records:
        out = np.zeros(len(self._times), OUTCOME)
        expected_outcomes(self._table, self._times, Ahead(ahead.lowest, ahead.steps, ahead.bands), top, target, out)
        return out
