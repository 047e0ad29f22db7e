"""What becomes of a customer admitted with k others ahead, under the servers and rates that apply afterwards.

Those ahead leave at rate s μ + (k - s) θ; the customer starts service once k < s, and gives up at rate θ before.
The backward equations give three outcomes for every k at once. Those of level k start at work[STATE, 3 (k - first)].
"""

import math

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.curves.piecewise import CEILING, SCALE, START
from qnats.kernels import stepping
from qnats.kernels.compile import kernel, leaf
from qnats.kernels.lookup import ABANDONMENT, SERVERS, SERVICE, CurveTable, piece_at, value
from qnats.kernels.stepping import SCRATCH, STATE, TRIAL

WAIT, GIVES_UP, STILL_WAITING = range(3)
_TOLERANCE = 1e-6


@kernel
def expected_outcomes(
    table: CurveTable, times: Floats, lowest: Ints, strides: Ints, ahead: Floats, top: int, target: float, out: Floats
) -> None:
    """Fill out[outcome, time]: the mean wait, P(gives up) and P(still waiting), as of `target` after admission.

    ahead[time, i] is the probability of lowest[time] + i strides[time] others ahead; from `top` on they are left
    out. For an infinite target, one sweep back from the last time, the horizon, serves all times.
    """
    pieces, first, work, h, flat = table.pieces, 0, np.zeros((stepping.VECTORS, 0)), np.inf, -1
    for time in range(len(times) - 1, -1, -1):
        t, is_last = times[time], time == len(times) - 1
        start, end = (0.0, times[-1]) if target == np.inf else (t, t + target)
        fewest, most, mu, theta, spanned = np.inf, 0.0, 0.0, 0.0, 0
        for curve in range(3 if is_last or target < np.inf else 0):
            earliest = piece_at(table, curve, start)
            for piece in range(earliest, piece_at(table, curve, end) + 1):
                peak = pieces[piece, CEILING]
                spanned = spanned + piece if piece == earliest and pieces[piece, SCALE] == 0 and spanned >= 0 else -1
                if curve == SERVERS:
                    fewest, most = min(fewest, peak), max(most, peak)
                mu, theta = max(mu, peak * (curve == SERVICE)), max(theta, peak * (curve == ABANDONMENT))
        leavers = (most * mu + top * theta) * target if target < np.inf else np.inf
        reach, nearest = most + leavers + 8 * math.sqrt(leavers) + 12, 0
        while nearest < ahead.shape[1] - 1 and ahead[time, nearest] < 1e-14:
            nearest += 1
        if lowest[time] + nearest * strides[time] > reach:  # nobody is served in time, which is all that matters
            out[STILL_WAITING, time] = 1.0
            continue
        if target == np.inf and not is_last:
            h = _sweep_back(table, first, work, times[time + 1], t, h)
        elif spanned < 0 or spanned != flat:  # within the same flat pieces, the last solution holds
            first, flat = int(min(fewest, top)), spanned
            work = np.zeros((stepping.VECTORS, 3 * (int(min(reach, top)) - first)))
            _set_final_outcomes(table, first, work, end, target == np.inf)
            _sweep_back(table, first, work, end, t, np.inf)
        for n in range(min(ahead.shape[1], (top - lowest[time]) // strides[time] + 1)):
            others = lowest[time] + n * strides[time]
            # Whoever is too far back to be served in time fares as the last level kept does.
            level = min(others - first, work.shape[1] // 3 - 1)
            for outcome in range(3 if first <= others < top and ahead[time, n] else 0):
                out[outcome, time] += ahead[time, n] * work[STATE, 3 * level + outcome]


@leaf
def _set_final_outcomes(table: CurveTable, first: int, work: Floats, t: float, goes_on: bool) -> None:
    """Either time is up, or the rates never change again."""
    servers, mu = table.pieces[piece_at(table, SERVERS, t), CEILING], table.pieces[piece_at(table, SERVICE, t), CEILING]
    theta, wait, gives_up = table.pieces[piece_at(table, ABANDONMENT, t), CEILING], 0.0, 0.0
    for level in range(work.shape[1] // 3):
        if first + level >= servers:
            rate = servers * mu + (first + level - servers) * theta
            if goes_on and rate + theta > 0:
                wait, gives_up = (1 + rate * wait) / (rate + theta), (theta + rate * gives_up) / (rate + theta)
            work[STATE, 3 * level + WAIT], work[STATE, 3 * level + GIVES_UP] = wait, gives_up
            work[STATE, 3 * level + STILL_WAITING] = not goes_on or rate + theta == 0


@leaf
def _sweep_back(table: CurveTable, first: int, work: Floats, t: float, earlier: float, h: float) -> float:
    """Take the outcomes from t back to an earlier time. Returns the step to try next."""
    pieces = table.pieces
    while t > earlier:
        before = np.nextafter(t, -np.inf)
        staffing, service = piece_at(table, SERVERS, before), piece_at(table, SERVICE, before)
        patience, servers = piece_at(table, ABANDONMENT, before), pieces[staffing, CEILING]
        stop = max(earlier, pieces[staffing, START], pieces[service, START], pieces[patience, START])
        for i in range(3 * int(min(max(servers - first, 0.0), work.shape[1] // 3))):
            work[STATE, i] = 0.0
        left = t - stop
        while left > 0:
            step = stepping.even_step(left, h)
            for stage in range(stepping.IMPLICIT_STAGES + 1):
                stepping.implicit_base(work, stage, step)
                if stage < stepping.IMPLICIT_STAGES:
                    now = stop + left - step * stepping.SDIRK_TIMES[stage]
                    _solve_stage(
                        work,
                        first,
                        servers,
                        value(pieces, service, now),
                        value(pieces, patience, now),
                        step * stepping.GAMMA,
                    )
                    stepping.store_implicit_slope(work, stage, step)
            error = _error(work, step)
            h = stepping.next_step(step, h, error, 4.0)
            if not error > 1:
                stepping.copy_row(work, STATE, TRIAL, 1.0)
                left = 0.0 if step >= left else left - step
        t = stop
    return h


@leaf
def _solve_stage(work: Floats, first: int, servers: float, mu: float, theta: float, scale: float) -> None:
    """One implicit stage, from SCRATCH into TRIAL. Each level depends only on the one below."""
    wait = gives_up = waiting = 0.0
    for level in range(work.shape[1] // 3):
        if first + level >= servers:
            rate = scale * (servers * mu + (first + level - servers) * theta)
            keep = 1 / (1 + rate + scale * theta)
            wait = (work[SCRATCH, 3 * level + WAIT] + scale + rate * wait) * keep
            gives_up = (work[SCRATCH, 3 * level + GIVES_UP] + scale * theta + rate * gives_up) * keep
            waiting = (work[SCRATCH, 3 * level + STILL_WAITING] + rate * waiting) * keep
            waiting = waiting if abs(waiting) > 1e-60 else 0.0
        work[TRIAL, 3 * level + WAIT], work[TRIAL, 3 * level + GIVES_UP] = wait, gives_up
        work[TRIAL, 3 * level + STILL_WAITING] = waiting


@leaf
def _error(work: Floats, h: float) -> float:
    worst = 0.0
    for i in range(0, work.shape[1], 3):
        wait = abs(work[SCRATCH, i + WAIT]) / (abs(work[TRIAL, i + WAIT]) + abs(work[STATE, i + WAIT]) + h)
        worst = max(worst, wait, abs(work[SCRATCH, i + GIVES_UP]), abs(work[SCRATCH, i + STILL_WAITING]))
    return worst / _TOLERANCE
