"""Quantiles of the wait: follow the line ahead of a customer forwards, until few enough are still waiting."""

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.kernels.chain.advance import FINE, STATUS, Control, advance
from qnats.kernels.chain.band import PAD, moved_band, new_band
from qnats.kernels.chain.generator import COUNT_NOTHING, OUTSIDE, SILENT, Chain, build_chain
from qnats.kernels.compile import kernel
from qnats.kernels.lookup import ABANDONMENT, SERVERS, CurveTable, seek, value_at
from qnats.kernels.stepping import STATE


def line_ahead(table: CurveTable) -> Chain:
    """A node that nobody joins, which leaks at the rate at which our customer gives up."""
    return build_chain(table, 1, np.array([[0, OUTSIDE, SILENT, ABANDONMENT]]), np.ones(1), COUNT_NOTHING, 1.0, 1.0)


@kernel
def wait_quantiles(
    chain: Chain, control: Control, times: Floats, lowest: Ints, ahead: Floats, q: float, out: Floats
) -> None:
    """`out` starts with a first step for each time. Steps double until they pass the quantile, and then halve."""
    for time in range(len(times)):
        top = lowest[time] + ahead.shape[1] - 1
        band, wait, step, passed = new_band(ahead[time : time + 1], chain.rows, lowest[time], top), 0.0, 0.0, False
        while control.figures[STATUS] == FINE:
            top = band.lowest + band.width - 1
            trial, t, end = (
                moved_band(band, chain.rows, band.lowest, top, top),
                times[time] + wait,
                times[time] + (wait + step),
            )
            servers, left = 0, 0.0
            while True:
                servers, left = max(servers, int(value_at(chain.table, SERVERS, t))), 0.0
                for n in range(trial.width):
                    trial.work[STATE, PAD + n] *= trial.lowest + n >= servers
                    left += trial.work[STATE, PAD + n]
                if t >= end or left < 1e-9:
                    break
                stop, servers = min(seek(chain.table, t, chain.cursor), end), int(value_at(chain.table, SERVERS, t))
                trial, t = (
                    advance(chain, trial, control, t, stop, max(servers - 1, 0), trial.lowest + trial.width - 1),
                    stop,
                )
            if left > 1 - q:
                band, wait = trial, wait + step
            else:
                passed = True
            if passed and step <= 2e-5 * wait + 1e-9 * out[time]:
                wait += step / 2 * (left <= 1 - q)
                break
            step = out[time] if step == 0 else step / 2 if passed else step * 2
            if step > 1e30 * out[time]:
                wait = np.inf
                break
        out[time] = wait
