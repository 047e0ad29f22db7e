"""Waits computed from the state that arrivals find, and the servers and rates that apply afterwards."""

import numpy as np

from qnats.arrays import Floats
from qnats.model.station import Station
from qnats.numerics import waiting
from qnats.numerics.advance import check_status, new_control
from qnats.numerics.curves import FIRST_SOURCE_CURVE, pack_curves
from qnats.results.trace import Distribution

_NEGLIGIBLE = 1e-7  # a chance of waiting for ever that is too small to make the mean infinite


class ComputedWaits:
    def __init__(self, station: Station, times: Floats, ahead: Distribution) -> None:
        self._curves = station.curves[:FIRST_SOURCE_CURVE]
        self._table = pack_curves(self._curves)
        self._admitted = times, ahead.lowest, ahead.bands

    def outcomes(self) -> tuple[Floats, Floats]:
        times = self._admitted[0]
        stops = np.unique(np.concatenate([times, *(curve.knots for curve in self._curves)]))
        out = np.zeros((3, len(times)))
        waiting.expected_outcomes(self._table, stops, *self._admitted, out)
        wait = np.where(out[waiting.STUCK] > _NEGLIGIBLE, np.inf, np.maximum(out[waiting.WAIT], 0))
        return wait, np.clip(out[waiting.GIVES_UP], 0, 1)

    def service_level(self, target: float) -> Floats:
        out, control = np.zeros(len(self._admitted[0])), new_control(len(self._curves))
        waiting.served_within(self._table, *self._admitted, float(target), control, out)
        check_status(control.figures)
        return out

    def quantile(self, q: float) -> Floats:
        mean, horizon = self.outcomes()[0], self._curves[0].knots[-1]
        first_steps, out = np.where((mean > 0) & np.isfinite(mean), mean, horizon / 100), np.zeros(len(mean))
        control = new_control(len(self._curves))
        waiting.wait_quantiles(self._table, *self._admitted, float(q), first_steps, control, out)
        check_status(control.figures)
        return out
