"""What becomes of a customer admitted with k others ahead, under the servers and rates that apply afterwards.

Those ahead leave at rate s μ + (k - s) θ; the customer starts service once k < s, and gives up at rate θ before.
"""

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.numerics.advance import FINE, STATUS, Control, advance
from qnats.numerics.band import OCCUPANCY, PAD, Band, moved_band, new_band
from qnats.numerics.chain import COUNT_NOTHING, CURVE, OUTSIDE, TARGET, Chain, build_chain
from qnats.numerics.compile import constant, helper, kernel, leaf
from qnats.numerics.curves import ABANDONMENT, SERVERS, SERVICE, CurveTable, seek, value, value_at
from qnats.numerics import stepping
from qnats.numerics.stepping import SCRATCH, STATE, TRIAL

WAIT, GIVES_UP, STUCK = range(3)
_ONE = constant(1)


@kernel
def expected_outcomes(table: CurveTable, stops: Floats, times: Floats, lowest: Ints, ahead: Floats, out: Floats) -> None:
    """Fill out[WAIT to STUCK, time]: the mean wait, P(abandons), and P(waits for ever).

    One sweep of the backward equations serves all times. `stops` holds `times` and every curve's knots.
    """
    cursor, horizon = np.zeros(3, np.int64), stops[-1]
    base, top = np.inf, 0
    for piece in range(table.first[SERVERS], table.first[SERVERS + 1]):
        base = min(base, value(table.pieces, piece, 0.0))
    for time in range(len(times)):
        top = max(top, lowest[time] + ahead.shape[1])
    if base >= top:
        return
    first, levels = int(base), top - int(base)
    work = np.zeros((stepping.VECTORS, 3 * levels))  # the three outcomes of level k start at 3 (k - first)
    seek(table, horizon, cursor)
    _settled_outcomes(table, cursor, first, work)
    time, h = len(times) - 1, np.inf
    for stop in range(len(stops) - 1, -1, -1):
        seek(table, stops[stop], cursor)
        for i in range(3 * int(min(max(value(table.pieces, cursor[SERVERS], 0.0) - first, 0), levels))):
            work[STATE, i] = 0.0
        left = stops[stop + 1] - stops[stop] if stop + 1 < len(stops) else 0.0
        while left > 0:
            step = stepping.even_step(left, h)
            error = _backward_step(table, cursor, first, work, stops[stop] + left, step)
            h = stepping.next_step(step, h, error, 4.0)
            if not error > 1:
                stepping.copy_row(work, STATE, TRIAL, 1.0)
                left = 0.0 if step >= left else left - step
        if time >= 0 and times[time] == stops[stop]:
            for n in range(max(first - lowest[time], 0), ahead.shape[1]):
                for outcome in range(3):
                    out[outcome, time] += ahead[time, n] * work[STATE, 3 * (lowest[time] + n - first) + outcome]
            time -= 1


@leaf
def _settled_outcomes(table: CurveTable, cursor: Ints, first: int, work: Floats) -> None:
    """The outcomes if the rates never change again."""
    servers = value(table.pieces, cursor[SERVERS], 0.0)
    mu, theta = value(table.pieces, cursor[SERVICE], 0.0), value(table.pieces, cursor[ABANDONMENT], 0.0)
    wait = gives_up = 0.0
    for level in range(work.shape[1] // 3):
        if first + level >= servers:
            rate = servers * mu + (first + level - servers) * theta
            if rate + theta > 0:
                wait, gives_up = (1 + rate * wait) / (rate + theta), (theta + rate * gives_up) / (rate + theta)
            work[STATE, 3 * level + WAIT], work[STATE, 3 * level + GIVES_UP] = wait, gives_up
            work[STATE, 3 * level + STUCK] = rate + theta == 0


@leaf
def _backward_solve(table: CurveTable, cursor: Ints, first: int, work: Floats, t: float, scale: float) -> None:
    """One implicit stage, from SCRATCH into TRIAL. Each level depends only on the one below."""
    servers = value(table.pieces, cursor[SERVERS], t)
    mu, theta = value(table.pieces, cursor[SERVICE], t), value(table.pieces, cursor[ABANDONMENT], t)
    wait = gives_up = stuck = 0.0
    for level in range(work.shape[1] // 3):
        if first + level >= servers:
            rate = scale * (servers * mu + (first + level - servers) * theta)
            keep = 1 / (1 + rate + scale * theta)
            wait = (work[SCRATCH, 3 * level + WAIT] + scale + rate * wait) * keep
            gives_up = (work[SCRATCH, 3 * level + GIVES_UP] + scale * theta + rate * gives_up) * keep
            stuck = (work[SCRATCH, 3 * level + STUCK] + rate * stuck) * keep
            stuck = stuck if abs(stuck) > 1e-60 else 0.0
        work[TRIAL, 3 * level + WAIT], work[TRIAL, 3 * level + GIVES_UP] = wait, gives_up
        work[TRIAL, 3 * level + STUCK] = stuck


@leaf
def _backward_step(table: CurveTable, cursor: Ints, first: int, work: Floats, t: float, h: float) -> float:
    for stage in range(stepping.IMPLICIT_STAGES):
        stepping.implicit_base(work, stage, h)
        _backward_solve(table, cursor, first, work, t - h * stepping.SDIRK_TIMES[stage], h * stepping.GAMMA)
        stepping.store_implicit_slope(work, stage, h)
    stepping.implicit_base(work, stepping.SDIRK_ERROR, h)
    worst = 0.0
    for level in range(work.shape[1] // 3):
        i = 3 * level
        wait_error = abs(work[SCRATCH, i + WAIT]) / (abs(work[TRIAL, i + WAIT]) + abs(work[STATE, i + WAIT]) + h)
        worst = max(worst, wait_error, abs(work[SCRATCH, i + GIVES_UP]), abs(work[SCRATCH, i + STUCK]))
    return worst / 1e-5


@helper
def _queue_ahead(table: CurveTable) -> Chain:
    """The customers ahead, as a node that nobody joins, leaking at the rate at which ours gives up."""
    leak = np.zeros((1, 4), np.int64)
    leak[0, TARGET], leak[0, CURVE] = OUTSIDE, ABANDONMENT
    return build_chain(table, _ONE, leak, np.ones(1), COUNT_NOTHING, 1.0, 1.0)


@helper
def _follow(chain: Chain, band: Band, control: Control, t: float, end: float) -> tuple[Band, float, float]:
    """Advance to `end`. Return the band of those still waiting, their share, and the share that gave up meanwhile."""
    gave_up = 0.0
    while True:
        stop = min(seek(chain.table, t, chain.cursor), end)
        first, waiting = int(min(value_at(chain.table, SERVERS, t), 1e15)) - band.lowest, 0.0
        for n in range(band.width):
            band.work[STATE, PAD + n] *= n >= first
            waiting += band.work[STATE, PAD + n]
        if t >= end or waiting < 1e-12 or control.figures[STATUS] != FINE:
            return band, waiting, gave_up
        servers = first + band.lowest
        band = advance(chain, band, control, t, stop, max(servers - 1, 0), band.lowest + band.width - 1)
        for n in range(band.width):
            if band.lowest + n >= servers:
                gave_up += control.averages[ABANDONMENT] * band.work[OCCUPANCY, PAD + n]
            else:
                band.work[STATE, PAD + n] = 0.0
        t = stop


@helper
def _start(table: CurveTable, t: float, lowest: int, ahead: Floats) -> Band:
    skipped = int(min(max(value_at(table, SERVERS, t) - 1 - lowest, 0), len(ahead) - 1))
    kept = len(ahead)
    while kept > skipped + 1 and ahead[kept - 1] < 1e-12:
        kept -= 1
    state = np.empty((1, kept - skipped))
    for n in range(skipped, kept):
        state[0, n - skipped] = ahead[n]
    return new_band(state, _ONE, lowest + skipped, lowest + kept - 1)


@kernel
def served_within(table: CurveTable, times: Floats, lowest: Ints, ahead: Floats, target: float, control: Control, out: Floats) -> None:
    """Fill `out` with the probability of entering service within `target`."""
    chain = _queue_ahead(table)
    for time in range(len(times)):
        band = _start(table, times[time], lowest[time], ahead[time])
        _, waiting, gave_up = _follow(chain, band, control, times[time], times[time] + target)
        out[time] = min(max(1 - waiting - gave_up, 0.0), 1.0)


@kernel
def wait_quantiles(table: CurveTable, times: Floats, lowest: Ints, ahead: Floats, q: float, steps: Floats, control: Control, out: Floats) -> None:
    """Fill `out` with the wait's quantile, by steps that double until they pass it and then halve."""
    chain = _queue_ahead(table)
    for time in range(len(times)):
        t, step, wait, passed = times[time], steps[time], 0.0, False
        band, waiting, _ = _follow(chain, _start(table, t, lowest[time], ahead[time]), control, t, t)
        while waiting > 1 - q and wait < np.inf:
            top = band.lowest + band.width - 1
            trial, left, _ = _follow(chain, moved_band(band, _ONE, band.lowest, top, top), control, t + wait, t + wait + step)
            if left > 1 - q:
                band, wait = trial, wait + step
            else:
                passed = True
            if passed and step < 2e-5 * wait + 1e-9 * steps[time]:
                wait += step / 2 if left <= 1 - q else 0.0
                break
            step *= 0.5 if passed else 2.0
            if step > 1e30 * steps[time]:
                wait = np.inf
        out[time] = wait
