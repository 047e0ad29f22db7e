"""Integrate a chain between breakpoints, with error control, explicitly or implicitly as is cheaper."""

from typing import NamedTuple

import numpy as np

from qnats.arrays import Floats
from qnats.errors import NumericalError, TooLargeError
from qnats.kernels import stepping
from qnats.kernels.chain.band import (
    LANES,
    OCCUPANCY,
    PAD,
    STEP_AREA,
    Band,
    level_mass,
    moved_band,
    needed_levels,
)
from qnats.kernels.chain.generator import Chain, begin_interval, covariance_rate, euler_step, fastest_rate, set_time
from qnats.kernels.chain.implicit import factor, solve
from qnats.kernels.compile import helper, inlined, kernel, leaf
from qnats.kernels.stepping import SCRATCH, STATE, STRIDE, TRIAL, absolute_sum, add_row, copy_row

EDGE = 1e-9  # the band grows before its last level holds more than this
MAX_WORK = 3e11  # state updates for one chain: a few minutes

EXPLICIT_STEP, IMPLICIT_STEP, STEPS, WORK, VARIANCE, STATUS, TOLERANCE, REACH = range(8)
FINE, STALLED, OVERWORKED = range(3)


class Control(NamedTuple):
    """What carries over from one interval to the next, and what the last interval added up."""

    figures: Floats  # EXPLICIT_STEP to REACH, which is the longest explicit step that would do now
    averages: Floats  # of each curve over the interval
    pending: Floats  # the step under trial's share of each average, and last of the variance


def new_control(curves: int, tolerance: float = 1e-6) -> Control:
    """The tolerance is for each step, in total probability."""
    figures = np.array([np.inf, np.inf, 0, 0, 0, FINE, tolerance, 0])
    return Control(figures, np.zeros(curves), np.zeros(curves + 1))


def check_status(figures: Floats) -> None:
    if figures[STATUS] == OVERWORKED:
        raise TooLargeError(f"it takes over {MAX_WORK:g} state updates. Shorten the horizon, or give a capacity")
    if figures[STATUS] == STALLED:
        raise NumericalError("the equations cannot be integrated to tolerance. Look for an extreme rate")


@kernel
def implicit_cost(rows: int) -> float:
    """What an implicit step costs, in explicit ones, as measured."""
    return 8.0 + 3 * rows + 0.4 * rows * rows


@kernel
def advance(chain: Chain, band: Band, control: Control, start: float, end: float, floor: int, ceiling: int) -> Band:
    """Move the state from `start` to `end`, between which no curve has a breakpoint.

    The band may grow as far as `floor` and `ceiling`. Its OCCUPANCY becomes the integral of the state over time.
    """
    figures, rows, cost = control.figures, chain.rows, implicit_cost(chain.rows)
    copy_row(band.work, OCCUPANCY, STATE, 0.0)
    figures[VARIANCE] = 0.0
    for curve in range(len(control.averages)):
        control.averages[curve] = 0.0
    low, high = needed_levels(band, chain.phases, EDGE / 100)
    done, length = 0.0, end - start if end - start > stepping.INSTANT * end else 0.0
    while done < length and figures[STATUS] == FINE:
        moves = low != band.lowest or high != band.lowest + band.width - 1
        if moves:
            band = moved_band(band, rows, low, high, ceiling)
            low, high = band.lowest, band.lowest + band.width - 1
        if moves or done == 0:
            begin_interval(chain, band, start)
        set_time(chain, band, start + done)
        stable = stepping.STABLE / (fastest_rate(chain, band) + 1e-300)
        explicit = min(figures[IMPLICIT_STEP], length - done) < cost * stable or rows * band.work.shape[1] > 2e7
        which = EXPLICIT_STEP if explicit else IMPLICIT_STEP
        h = stepping.even_step(length - done, min(stable, figures[which]) if explicit else figures[which])
        for i in range(len(control.pending)):
            control.pending[i] = 0.0
        if explicit:
            error = _explicit_step(chain, band, control.pending, start + done, h, figures[TOLERANCE])
            figures[IMPLICIT_STEP] *= 1 + 0.2 / cost  # so that it is tried again, rarely
        else:
            error = _implicit_step(chain, band, control.pending, start + done, h) / figures[TOLERANCE]
        figures[which] = stepping.next_step(h, figures[which], error, 5.0 if explicit else 4.0)
        figures[REACH] = min(stable, figures[EXPLICIT_STEP])
        figures[WORK] += stepping.STAGES * (rows * band.stride + 100) * (1 if explicit else cost)
        if figures[WORK] > MAX_WORK:
            figures[STATUS] = OVERWORKED
        if not error <= 1:
            if explicit and h < 1e-6 * min(stable, length):
                figures[STATUS] = STALLED
            continue
        growth = 2 * LANES + band.width // 8
        if level_mass(band, TRIAL, chain.phases, low) > EDGE:
            low = max(low - growth, min(floor, low))
        if level_mass(band, TRIAL, chain.phases, high) > EDGE:
            high = min(high + growth, ceiling)
        if high - low + 1 == band.width:
            _accept(band.work, control, explicit, h, length)
            done = length if h >= length - done else done + h
    return band


@inlined
def _note_stage(chain: Chain, band: Band, pending: Floats, vector: int, weight: float) -> None:
    for curve in range(len(chain.values)):
        pending[curve] += weight * chain.values[curve]
    pending[-1] += weight * covariance_rate(chain, band, vector)


@leaf
def _explicit_step(chain: Chain, band: Band, pending: Floats, t: float, h: float, tolerance: float) -> float:
    middle, end, error = PAD + chain.phases * band.stride, PAD + chain.rows * band.stride, 0.0
    for stage in range(stepping.STAGES):
        if stage > 0:
            set_time(chain, band, t + h * stepping.STAGE_TIMES[stage])
        row = stepping.STAGE_ROWS[stage]
        euler_step(chain, band, row, h / STRIDE)
        _note_stage(chain, band, pending, row, h / stepping.STAGES)
        if stage == stepping.JUDGED_AFTER:
            moments = stepping.explicit_error(band.work, middle, end) / (1 + absolute_sum(band.work, row, middle, end))
            error = (stepping.explicit_error(band.work, PAD, middle) + moments) / tolerance
            if not error <= 1:
                break
        stepping.after_euler_step(band.work, stage)
    return error


@helper
def _implicit_step(chain: Chain, band: Band, pending: Floats, t: float, h: float) -> float:
    work, size, reach = band.work, chain.rows * band.width, 2 * chain.rows - 1
    matrix, x = np.zeros((size, 2 * reach + 1)), np.zeros(size + 2 * reach)
    copy_row(work, STEP_AREA, STATE, 0.0)
    for stage in range(stepping.IMPLICIT_STAGES + 1):
        stepping.implicit_base(work, stage, h)
        is_error = stage == stepping.SDIRK_ERROR  # it goes through the solver too: errors in fast modes die at once
        if not is_error and (set_time(chain, band, t + h * stepping.SDIRK_TIMES[stage]) or stage == 0):
            factor(chain, band, h * stepping.GAMMA, matrix)
        solve(matrix, band, chain.rows, SCRATCH, SCRATCH if is_error else TRIAL, x)
        if not is_error:
            stepping.store_implicit_slope(work, stage, h)
            add_row(work, STEP_AREA, TRIAL, h * stepping.SDIRK_WEIGHTS[stage])
            _note_stage(chain, band, pending, TRIAL, h * stepping.SDIRK_WEIGHTS[stage])
    middle, end = PAD + chain.phases * band.stride, PAD + chain.rows * band.stride
    moments = absolute_sum(work, SCRATCH, middle, end) / (1 + absolute_sum(work, TRIAL, middle, end))
    return absolute_sum(work, SCRATCH, PAD, middle) + moments


@leaf
def _accept(work: Floats, control: Control, explicit: bool, h: float, length: float) -> None:
    if explicit:
        stepping.add_explicit_area(work, OCCUPANCY, h)
    else:
        add_row(work, OCCUPANCY, STEP_AREA, 1.0)
    stepping.accept_trial(work, work.shape[1])
    for curve in range(len(control.averages)):
        control.averages[curve] += control.pending[curve] / length
    control.figures[VARIANCE] += control.pending[-1]
    control.figures[STEPS] += 1
