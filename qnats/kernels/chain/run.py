"""One node, driven by a Markovian arrival process, from start to end: Nasr and Taaffe's NEDMA and MIA."""

from typing import NamedTuple

import numpy as np

from qnats.arrays import Flags, Floats, Ints
from qnats.kernels.chain.advance import FINE, REACH, STATUS, VARIANCE, Control, advance
from qnats.kernels.chain.band import BUSY, OCCUPANCY, PAD, WAITING, Band, new_band
from qnats.kernels.chain.generator import (
    ARRIVAL,
    COUNT_DEPARTURES,
    COUNT_NOTHING,
    CURVE,
    DRAINS,
    KIND,
    ORIGIN,
    TARGET,
    Chain,
    begin_interval,
    build_chain,
    covariance_rate,
    set_time,
)
from qnats.kernels.compile import at, helper, kernel, leaf
from qnats.kernels.counts import ABANDONED, ARRIVED, BUSY_TIME, COUNTS, LOST, PRESENT_TIME, SERVED
from qnats.kernels.lookup import ABANDONMENT, FIRST_SOURCE_CURVE, SERVICE, CurveTable
from qnats.kernels.stepping import INSTANT, STATE

PRESENT, FOUND = range(2)


class Drive(NamedTuple):
    """Arrivals in pieces. Piece i starts at starts[i] with orders[i] phases, and has moves first[i] to first[i + 1]."""

    starts: Floats
    orders: Ints
    initial: Floats
    first: Ints
    moves: Ints
    weights: Floats


class Plan(NamedTuple):
    """Run from edges[0] to edges[-1], count over each gap between edges, and record the state at `samples`."""

    edges: Floats
    restarts: Flags  # for each edge, whether the count's variance starts anew
    samples: Floats
    counted: int
    leaving: float
    capacity: int


class Run(NamedTuple):
    lowest: Ints  # for each sample
    bands: Floats  # [PRESENT or FOUND, sample, n - lowest]
    arrival_rates: Floats
    counts: Floats  # for each sample, and last for the end
    means: Floats
    variances: Floats
    final: Floats
    final_lowest: int
    has_phases: bool


@kernel
def listed_moves(orders: Ints, d0: Floats, d1: Floats) -> tuple[Ints, Ints, Floats]:
    """The `first`, `moves` and `weights` of a `Drive`, from stacks of matrices that one curve scales."""
    first = np.zeros(len(orders) + 1, np.int64)
    moves, weights, count = np.empty((2 * d0.size, 4), np.int64), np.empty(2 * d0.size), 0
    for piece in range(len(orders)):
        for i in range(orders[piece]):
            for j in range(orders[piece]):
                for kind in range(2):
                    weights[count] = d1[piece, i, j] if kind == ARRIVAL else d0[piece, i, j]
                    if weights[count] > 0:
                        moves[count, ORIGIN], moves[count, TARGET] = i, j
                        moves[count, KIND], moves[count, CURVE] = kind, FIRST_SOURCE_CURVE
                        count += 1
        first[piece + 1] = count
    return first, moves, weights


@kernel
def run_node(
    table: CurveTable, drive: Drive, plan: Plan, control: Control, state: Floats, lowest: int, resumes: bool
) -> Run:
    """`state[phase, n - lowest]` is the start. Unless it `resumes` the same arrivals, its phases are redrawn."""
    samples, edges = plan.samples, plan.edges
    lows, bands = np.zeros(len(samples), np.int64), np.zeros((2, len(samples), 16))
    arrival_rates, counts = np.zeros(len(samples)), np.zeros((len(samples) + 1, COUNTS))
    means, variances = np.zeros(len(edges) - 1), np.zeros(len(edges) - 1)
    t, edge, sample, variance, widest, most_phases = edges[0], 0, 0, 0.0, 1, 1
    for piece in range(len(drive.orders)):
        phases, first, last = drive.orders[piece], drive.first[piece], drive.first[piece + 1]
        is_last, most_phases = (
            piece == len(drive.orders) - 1 or drive.starts[piece + 1] >= edges[-1],
            max(most_phases, phases),
        )
        end = edges[-1] if is_last else drive.starts[piece + 1]
        chain = build_chain(
            table, phases, drive.moves[first:last], drive.weights[first:last], plan.counted, plan.leaving, plan.leaving
        )
        layers = 1 if piece == 0 or plan.counted == COUNT_NOTHING else 2
        if piece > 0 or not resumes:
            state = _recoupled(state, layers, drive.initial[piece], phases)
        band = new_band(state, chain.rows, lowest, plan.capacity)
        is_smooth = False  # whether the last step says how long the next may be
        while (t < end or is_last) and control.figures[STATUS] == FINE:
            knot = begin_interval(chain, band, t)
            while sample < len(samples) and samples[sample] <= t:
                widest = max(widest, band.width)
                bands = widened(bands, widest)
                lows[sample], arrival_rates[sample] = band.lowest, _record(chain, band, t, bands, sample)
                for column in range(COUNTS):
                    counts[sample, column] = counts[-1, column]
                sample += 1
            if t >= end:
                break
            stop = min(knot, end, samples[sample] if sample < len(samples) else end)
            # Where FMIs are much shorter than a step, step over some, and interpolate their moments.
            skipped = 0
            while (
                is_smooth
                and plan.counted == COUNT_DEPARTURES
                and t == edges[edge]
                and not plan.restarts[edge + skipped + 1]
                and edges[edge + skipped + 2] <= min(stop * (1 + INSTANT), knot, end, t + control.figures[REACH])
            ):
                skipped += 1
            stop = edges[edge + skipped + 1] if skipped else min(stop, edges[edge + 1])
            slopes = _count_slopes(chain, band, t) if skipped else (0.0, 0.0)
            band = advance(chain, band, control, t, stop, 0 * lowest, plan.capacity)
            _add_counts(chain, band, control, plan.capacity, counts[-1])
            mean, covered = _recentre(chain, band), 0.0
            rise = control.figures[VARIANCE] + mean - mean * mean
            end_slopes = _count_slopes(chain, band, stop) if skipped else (0.0, 0.0)
            for _ in range(skipped):
                share = (edges[edge + 1] - t) / (stop - t)
                means[edge] = _hermite(share, mean, slopes[0] * (stop - t), end_slopes[0] * (stop - t)) - covered
                variances[edge] = variance + _hermite(share, rise, slopes[1] * (stop - t), end_slopes[1] * (stop - t))
                covered, edge = covered + means[edge], edge + 1
            means[edge] += mean - covered
            variances[edge] = variance = variance + rise
            t, is_smooth = stop, stop < knot
            if t >= edges[edge + 1]:
                edge += 1
                if plan.restarts[edge]:
                    variance, is_smooth = 0.0, False
                    for i in range(PAD + phases * band.stride, band.work.shape[1]):
                        band.work[STATE, i] = 0.0
        state, lowest = _state_of(band, phases if is_last else chain.rows), band.lowest
        if is_last:
            break
    return Run(lows, bands[:, :, :widest], arrival_rates, counts, means, variances, state, lowest, most_phases > 1)


@helper
def widened(bands: Floats, width: int) -> Floats:
    """`bands`, with its last axis at least `width` long."""
    if width <= bands.shape[2]:
        return bands
    wider = np.zeros((bands.shape[0], bands.shape[1], width + width // 4))
    for i in range(bands.shape[0]):
        for j in range(bands.shape[1]):
            for n in range(bands.shape[2]):
                wider[i, j, n] = bands[i, j, n]
    return wider


@helper
def _state_of(band: Band, rows: int) -> Floats:
    state = np.empty((rows, band.width))
    for row in range(rows):
        for n in range(band.width):
            state[row, n] = band.work[STATE, PAD + row * band.stride + n]
    return state


@helper
def _recoupled(state: Floats, layers: int, initial: Floats, phases: int) -> Floats:
    """Carry the state over to phases distributed as `initial`, keeping as much of their order as possible.

    Old and new phases are each laid out along [0, 1] by probability, and share mass where they overlap. So a
    balanced 2-MECO keeps P(n, branch), and an unchanged process keeps everything.
    """
    before, width = state.shape[0] // layers, state.shape[1]
    after, low = np.zeros((layers * phases, width)), 0.0
    for old in range(before):
        mass = 0.0
        for n in range(width):
            mass += state[old, n]
        edge = 0.0
        for new in range(phases if mass > 0 else 0):
            top = np.inf if new == phases - 1 else edge + initial[new]
            share = max(min(low + mass, top) - max(low, edge), 0.0) / mass
            edge = top
            for layer in range(layers if share > 0 else 0):
                for n in range(width):
                    after[layer * phases + new, n] += share * state[layer * before + old, n]
        low += max(mass, 0.0)
    return after


@leaf
def _record(chain: Chain, band: Band, t: float, bands: Floats, sample: int) -> float:
    """Store the distribution now and as arrivals find it, and return the arrival rate."""
    set_time(chain, band, t)
    for row in range(chain.phases):
        rate = 0.0
        for move in range(len(chain.moves)):
            if chain.moves[move, ORIGIN] == row and chain.moves[move, KIND] == ARRIVAL and chain.moves[move, DRAINS]:
                rate += chain.rates[move]
        for n in range(band.width):
            p = max(band.work[STATE, at(PAD + row * band.stride + n)], 0.0)
            bands[PRESENT, sample, n] += p
            bands[FOUND, sample, n] += rate * p
    total = arriving = 0.0
    for n in range(band.width):
        total += bands[PRESENT, sample, n]
        arriving += bands[FOUND, sample, n]
    for n in range(band.width):
        bands[PRESENT, sample, n] /= total
        bands[FOUND, sample, n] = bands[FOUND, sample, n] / arriving if arriving > 0 else bands[PRESENT, sample, n]
    return arriving


@leaf
def _add_counts(chain: Chain, band: Band, control: Control, capacity: int, counts: Floats) -> None:
    busy = waiting = 0.0
    for row in range(chain.phases):
        here, time = PAD + row * band.stride, 0.0
        for n in range(band.stride):
            occupancy = band.work[OCCUPANCY, at(here + n)]
            time += occupancy
            busy += band.levels[BUSY, n] * occupancy
            waiting += band.levels[WAITING, n] * occupancy
        chain.drain[row] = time  # free as scratch until the next interval begins
    is_full = band.lowest + band.width - 1 == capacity
    for move in range(chain.first[2 * chain.phases]):
        if chain.moves[move, KIND] == ARRIVAL:
            row, rate = chain.moves[move, ORIGIN], chain.weights[move] * control.averages[chain.moves[move, CURVE]]
            counts[ARRIVED] += rate * chain.drain[row]
            counts[LOST] += rate * is_full * band.work[OCCUPANCY, PAD + row * band.stride + band.width - 1]
    counts[SERVED] += control.averages[SERVICE] * busy
    counts[ABANDONED] += control.averages[ABANDONMENT] * waiting
    counts[PRESENT_TIME] += busy + waiting
    counts[BUSY_TIME] += busy


@leaf
def _count_slopes(chain: Chain, band: Band, t: float) -> tuple[float, float]:
    """How fast the mean and the variance of the number of departures grow."""
    set_time(chain, band, t)
    busy = 0.0
    for row in range(chain.phases):
        for n in range(band.stride):
            busy += band.levels[BUSY, n] * band.work[STATE, at(PAD + row * band.stride + n)]
    rate = chain.leaving * chain.values[SERVICE] * busy
    return rate, rate + covariance_rate(chain, band, STATE)


@leaf
def _hermite(u: float, rise: float, first_slope: float, last_slope: float) -> float:
    """The cubic on [0, 1] that starts at 0, with this rise and these slopes at its ends."""
    return u * (rise + (1 - u) * ((1 - u) * (first_slope - rise) + u * (rise - last_slope)))


@leaf
def _recentre(chain: Chain, band: Band) -> float:
    """Take the count's new mean out of its partial moments, and return it."""
    size, mean = (chain.rows - chain.phases) * band.stride, 0.0
    for i in range(size):
        mean += band.work[STATE, at(PAD + size + i)]
    for i in range(size):
        band.work[STATE, at(PAD + size + i)] -= mean * band.work[STATE, at(PAD + i)]
    return mean
