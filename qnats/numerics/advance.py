"""Integrate a chain between breakpoints, with error control, explicitly or implicitly as is cheaper."""

from typing import NamedTuple

import numpy as np

from qnats.arrays import Floats
from qnats.errors import NumericalError, TooLargeError
from qnats.numerics.band import LANES, OCCUPANCY, PAD, SCRATCH, TRIAL, ZEROS, Band, flush_tiny, level_mass, moved_band, trimmed
from qnats.numerics.chain import Chain, begin_interval, covariance_rate, derivative, fastest_rate, set_time
from qnats.numerics.compile import constant, helper, kernel, leaf
from qnats.numerics.curves import value
from qnats.numerics.implicit import factor, solve
from qnats.numerics.stepping import (
    AREAS, DORMAND_PRINCE, ERRORS, GAMMA, SDIRK, SLOPES, STATE, WEIGHTS,
    absolute_sum, add_slopes, copy_row, even_step, stage_offset, step_factor,
)

TOLERANCE = 1e-6  # of each step, in total probability
EDGE = 1e-9  # the band grows before its last level holds more than this
MAX_WORK = 3e11  # state updates for one chain: a few minutes

EXPLICIT_STEP, IMPLICIT_STEP, STEPS, WORK, VARIANCE, STATUS = range(6)
FINE, STALLED, OVERWORKED = range(3)
_FOUR, _FIVE, _SEVEN = constant(4), constant(5), constant(7)


class Control(NamedTuple):
    """What carries over from one interval to the next, and what the last interval added up."""

    figures: Floats  # EXPLICIT_STEP to STATUS
    averages: Floats  # of each curve over the interval
    pending: Floats  # the step under trial's share of each average, and last of the variance


@kernel
def new_control(curves: int) -> Control:
    figures = np.zeros(6)
    figures[EXPLICIT_STEP] = figures[IMPLICIT_STEP] = np.inf
    return Control(figures, np.zeros(curves), np.zeros(curves + 1))


def check_status(figures: Floats) -> None:
    if figures[STATUS] == OVERWORKED:
        raise TooLargeError(f"it takes over {MAX_WORK:g} state updates. Shorten the horizon, or give a capacity")
    if figures[STATUS] == STALLED:
        raise NumericalError("the equations cannot be integrated to tolerance. Look for an extreme rate")


@kernel
def advance(chain: Chain, band: Band, control: Control, start: float, end: float, floor: int, ceiling: int) -> Band:
    """Move the state from `start` to `end`, between which no curve has a breakpoint.

    The band may grow as far as `floor` and `ceiling`. Its OCCUPANCY becomes the integral of the state over time.
    """
    figures, rows = control.figures, chain.rows
    band = trimmed(band, chain.phases, rows, ceiling, EDGE / 100)
    flush_tiny(band.work)
    copy_row(band.work, OCCUPANCY, ZEROS)
    figures[VARIANCE] = 0.0
    for curve in range(len(control.averages)):
        control.averages[curve] = 0.0
    implicit_cost = 12.0 + 8 * rows + rows * rows  # of a step, in explicit steps, as measured
    done, length, ready, has_slope = 0.0, end - start, False, False
    while done < length and figures[STATUS] == FINE:
        t = start + done
        if not ready:
            begin_interval(chain, band, start)
            set_time(chain, band, t)
            ready, has_slope = True, False
        # The eigenvalues lie in a disc that this step keeps within the formula's region of stability.
        stable = 1.6 / (fastest_rate(chain, band) + 1e-300)
        explicit = min(figures[IMPLICIT_STEP], length - done) < implicit_cost * stable or rows * len(band.work[0]) > 2e7
        h = even_step(length - done, min(stable, figures[EXPLICIT_STEP]) if explicit else figures[IMPLICIT_STEP])
        if explicit:
            if not has_slope:
                set_time(chain, band, t)
                derivative(chain, band, STATE, SLOPES)
            error = _explicit_step(chain, band, control, t, h)
            figures[IMPLICIT_STEP] *= 1 + 0.2 / implicit_cost  # so that it is tried again, rarely
        else:
            error = _implicit_step(chain, band, control, t, h)
        has_slope = False
        figures[WORK] += 6 * rows * band.stride * (1 if explicit else implicit_cost)
        proposal, which = h * step_factor(error, _FIVE if explicit else _FOUR), EXPLICIT_STEP if explicit else IMPLICIT_STEP
        figures[which] = proposal if proposal < h or error > 1 else max(proposal, min(figures[which], 20 * h))
        if figures[WORK] > MAX_WORK:
            figures[STATUS] = OVERWORKED
        if not error <= 1:
            if explicit and h < 1e-6 * min(stable, length):
                figures[STATUS] = STALLED
            continue
        growth, highest = LANES + band.width // 8, band.lowest + band.width - 1
        down = band.lowest > floor and level_mass(band, TRIAL, chain.phases, 0 * rows) > EDGE
        up = highest < ceiling and level_mass(band, TRIAL, chain.phases, band.width - 1) > EDGE
        if down or up:
            band = moved_band(band, rows, max(band.lowest - down * growth, floor), min(highest + up * growth, ceiling), ceiling)
            ready = False
            continue
        _accept(band, control, explicit, h, length)
        done, has_slope = length if h >= length - done else done + h, explicit
    return band


@leaf
def _note_stage(chain: Chain, band: Band, control: Control, vector: int, weight: float) -> None:
    if weight != 0:
        for curve in range(len(chain.values)):
            control.pending[curve] += weight * chain.values[curve]
        control.pending[-1] += weight * covariance_rate(chain, band, vector)


@leaf
def _explicit_step(chain: Chain, band: Band, control: Control, t: float, h: float) -> float:
    for i in range(len(control.pending)):
        control.pending[i] = 0.0
    _note_stage(chain, band, control, STATE, h * DORMAND_PRINCE[WEIGHTS, 0])
    for stage in range(1, 7):
        add_slopes(band.work, TRIAL, STATE, DORMAND_PRINCE[stage], stage, h)
        if stage < 6:
            set_time(chain, band, t + h * stage_offset(DORMAND_PRINCE, stage))
        derivative(chain, band, TRIAL, SLOPES + stage)
        _note_stage(chain, band, control, TRIAL, h * DORMAND_PRINCE[WEIGHTS, stage])
    add_slopes(band.work, SCRATCH, ZEROS, DORMAND_PRINCE[ERRORS], _SEVEN, h)
    return _error(chain, band)


@helper
def _implicit_step(chain: Chain, band: Band, control: Control, t: float, h: float) -> float:
    work, size, reach = band.work, chain.rows * band.width, 2 * chain.rows - 1
    matrix, x = np.empty((size, 2 * reach + 1)), np.zeros(size + 2 * reach)
    for i in range(len(control.pending)):
        control.pending[i] = 0.0
    for stage in range(5):
        add_slopes(work, SCRATCH, STATE, SDIRK[stage], stage, h)
        if _changes_rates(chain, t + h * stage_offset(SDIRK, stage)) or stage == 0:
            set_time(chain, band, t + h * stage_offset(SDIRK, stage))
            factor(chain, band, h * GAMMA, matrix)
        solve(matrix, band, chain.rows, SCRATCH, TRIAL, x)
        for i in range(work.shape[1]):
            work[SLOPES + stage, i] = (work[TRIAL, i] - work[SCRATCH, i]) / (h * GAMMA)
        _note_stage(chain, band, control, TRIAL, h * SDIRK[WEIGHTS, stage])
    add_slopes(work, SCRATCH, ZEROS, SDIRK[ERRORS], _FIVE, h)
    solve(matrix, band, chain.rows, SCRATCH, SCRATCH, x)  # errors in fast modes die out at once
    return _error(chain, band)


@leaf
def _changes_rates(chain: Chain, t: float) -> bool:
    for curve in range(len(chain.cursor)):
        if value(chain.table.pieces, chain.cursor[curve], t) != chain.values[curve]:
            return True
    return False


@leaf
def _error(chain: Chain, band: Band) -> float:
    middle, end = PAD + chain.phases * band.stride, PAD + chain.rows * band.stride
    moments = absolute_sum(band.work, SCRATCH, middle, end) / (1 + absolute_sum(band.work, TRIAL, middle, end))
    return (absolute_sum(band.work, SCRATCH, PAD, middle) + moments) / TOLERANCE


@leaf
def _accept(band: Band, control: Control, explicit: bool, h: float, length: float) -> None:
    work = band.work
    add_slopes(work, SCRATCH, STATE, DORMAND_PRINCE[AREAS] if explicit else SDIRK[AREAS], _FIVE, h)
    for i in range(work.shape[1]):
        work[OCCUPANCY, i] += h * work[SCRATCH, i]
    copy_row(work, STATE, TRIAL)
    copy_row(work, SLOPES, SLOPES + 6)
    for curve in range(len(control.averages)):
        control.averages[curve] += control.pending[curve] / length
    control.figures[VARIANCE] += control.pending[-1]
    control.figures[STEPS] += 1
