"""Waits computed from the state that arrivals find, and the servers and rates that apply afterwards."""

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.model.station import Station
from qnats.numerics.advance import check_status, new_control
from qnats.numerics.curves import FIRST_SOURCE_CURVE, pack_curves
from qnats.numerics.wait_quantiles import line_ahead, wait_quantiles
from qnats.numerics.waiting import expected_outcomes
from qnats.results.trace import Distribution

_NEGLIGIBLE = 1e-7  # a chance of waiting for ever that is too small to make the mean infinite


class ComputedWaits:
    def __init__(self, station: Station, times: Floats, ahead: Distribution) -> None:
        """`times` end at the horizon."""
        self._table = pack_curves(station.curves[:FIRST_SOURCE_CURVE])
        self._times, self._ahead = times, ahead

    def outcomes(self) -> tuple[Floats, Floats]:
        wait, gives_up, endless = self._as_of(np.inf)
        return np.where(endless > _NEGLIGIBLE, np.inf, np.maximum(wait, 0)), np.clip(gives_up, 0, 1)

    def service_level(self, target: float) -> Floats:
        _, gives_up, still_waiting = self._as_of(float(target))
        return np.asarray(np.clip(1 - gives_up - still_waiting, 0, 1).round(13))

    def quantile(self, q: float, picks: Ints) -> Floats:
        mean, ahead, control = self.outcomes()[0][picks], self._ahead.at(picks), new_control(FIRST_SOURCE_CURVE)
        out = np.where((mean > 0) & np.isfinite(mean), mean, self._times[-1] / 100)
        wait_quantiles(line_ahead(self._table), control, self._times[picks], ahead.lowest, ahead.bands, float(q), out)
        check_status(control.figures)
        return out

    def _as_of(self, target: float) -> Floats:
        out = np.zeros((3, len(self._times)))
        expected_outcomes(self._table, self._times, self._ahead.lowest, self._ahead.bands, target, out)
        return out
