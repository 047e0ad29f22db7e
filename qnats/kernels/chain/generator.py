"""The forward equations of one queue whose arrivals are driven by a Markov chain.

A state is (row, n). For a node alone the rows are the phases of its arrivals. In the exact method they are
the joint state of everything else. With counting, a second set of rows holds E[D - E D; phase, n], the partial
moments of Nasr and Taaffe's equation 8, centred so that the variance loses no digits.
"""

from typing import NamedTuple

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.kernels.chain.band import BUSY, ENTER, LEAVE, PAD, WAITING, Band
from qnats.kernels.compile import at, constant, inlined, kernel, leaf
from qnats.kernels.lookup import ABANDONMENT, SERVERS, SERVICE, CurveTable, seek, value

# A move changes the row, and leaves n as it is, or adds an arrival, or comes with a completed service.
SILENT, ARRIVAL, COMPLETION = range(3)
COUNT_NOTHING, COUNT_DEPARTURES, COUNT_ARRIVALS = (constant(index) for index in range(3))
ORIGIN, TARGET, KIND, CURVE, DRAINS = range(5)
OUTSIDE = -1  # as a target: the probability leaves the chain


class Chain(NamedTuple):
    table: CurveTable
    phases: int  # rows of probabilities
    rows: int
    counted: int
    leaving: float  # share of completions that leave the node
    unmoved: float  # share of completions that leave it without changing the row
    moves: Ints  # sorted by target, completions last
    weights: Floats
    first: Ints  # row r has moves first[2r] to first[2r + 2]; its completions start at first[2r + 1]
    cursor: Ints
    values: Floats  # of each curve, at the time last set
    rates: Floats  # of each move
    drain: Floats  # rate at which moves leave each row


@kernel
def build_chain(
    table: CurveTable, phases: int, moves: Ints, weights: Floats, counted: int, leaving: float, unmoved: float
) -> Chain:
    """`moves` has the columns ORIGIN to CURVE. A completion's rate is its weight times the service rate of n."""
    rows = phases if counted == COUNT_NOTHING else 2 * phases
    listed = np.empty((3 * len(moves) + phases, 5), np.int64)
    listed_weights = np.empty(len(listed))
    count = 0
    for move in range(len(moves)):
        kind = moves[move, KIND]
        for copy in range(1 + (counted != COUNT_NOTHING) + (counted == COUNT_ARRIVALS and kind == ARRIVAL)):
            listed[count, ORIGIN] = moves[move, ORIGIN] + (phases if copy == 1 else 0)
            listed[count, TARGET] = moves[move, TARGET] + (phases if copy > 0 else 0)
            listed[count, KIND], listed[count, CURVE] = kind, moves[move, CURVE]
            listed[count, DRAINS] = copy < 2 and kind != COMPLETION
            listed_weights[count] = weights[move]
            count += 1
    for row in range(phases if counted == COUNT_DEPARTURES else 0):
        listed[count, ORIGIN], listed[count, TARGET] = row, row + phases
        listed[count, KIND], listed[count, CURVE], listed[count, DRAINS] = COMPLETION, SERVICE, 0
        listed_weights[count] = leaving
        count += 1

    first = np.zeros(2 * rows + 3, np.int64)
    for move in range(count):
        first[_bucket(listed, move, rows) + 2] += 1
    for bucket in range(1, len(first)):
        first[bucket] += first[bucket - 1]
    ordered, ordered_weights = np.empty((count, 5), np.int64), np.empty(count)
    for move in range(count):
        bucket = _bucket(listed, move, rows) + 1
        for column in range(5):
            ordered[first[bucket], column] = listed[move, column]
        ordered_weights[first[bucket]] = listed_weights[move]
        first[bucket] += 1
    curves = len(table.first) - 1
    scratch = np.zeros(curves, np.int64), np.zeros(curves), np.zeros(count), np.zeros(rows)
    return Chain(table, phases, rows, counted, leaving, unmoved, ordered, ordered_weights, first, *scratch)


@leaf
def _bucket(moves: Ints, move: int, rows: int) -> int:
    if moves[move, TARGET] == OUTSIDE:
        return 2 * rows
    return int(2 * moves[move, TARGET] + (moves[move, KIND] == COMPLETION))


@leaf
def begin_interval(chain: Chain, band: Band, t: float) -> float:
    """Set up for the interval from t to the next breakpoint of any curve, and return that breakpoint."""
    end = seek(chain.table, t, chain.cursor)
    servers = value(chain.table.pieces, chain.cursor[SERVERS], t)
    for n in range(band.stride + 1):
        level = float(band.lowest + n) if n < band.width else 0.0
        band.levels[BUSY, n] = min(level, servers)
        band.levels[WAITING, n] = max(level - servers, 0.0)
    chain.values[SERVERS] = -1.0  # so that `set_time` finds a change
    return end


@leaf
def set_time(chain: Chain, band: Band, t: float) -> bool:
    """Bring every rate up to time t, and say whether any changed."""
    node_changed = moves_changed = False
    for curve in range(len(chain.cursor)):
        now = value(chain.table.pieces, chain.cursor[curve], t)
        if now != chain.values[curve]:
            chain.values[curve], moves_changed = now, True
            node_changed = node_changed or curve <= ABANDONMENT
    if moves_changed:
        for row in range(chain.rows):
            chain.drain[row] = 0.0
        for move in range(len(chain.moves)):
            chain.rates[move] = rate = chain.weights[move] * chain.values[at(chain.moves[move, CURVE])]
            if chain.moves[move, DRAINS]:
                chain.drain[at(chain.moves[move, ORIGIN])] += rate
    if node_changed:
        levels, theta = band.levels, chain.values[ABANDONMENT]
        leave, enter = chain.leaving * chain.values[SERVICE], chain.unmoved * chain.values[SERVICE]
        for n in range(band.stride):
            levels[LEAVE, n] = leave * levels[BUSY, n] + theta * levels[WAITING, n]
        for n in range(band.stride):
            levels[ENTER, n] = enter * levels[BUSY, n + 1] + theta * levels[WAITING, n + 1]
        levels[LEAVE, 0] = 0.0  # the band's floor reflects
    return moves_changed


@leaf
def fastest_rate(chain: Chain, band: Band) -> float:
    """The highest rate at which any state is left, at the time last set."""
    drain = 0.0
    for row in range(chain.rows):
        drain = max(drain, chain.drain[row])
    return float(drain + band.levels[LEAVE, band.width - 1])


@inlined
def _inflow(chain: Chain, stride: int, move: int, end: int) -> tuple[float, int]:
    if move >= end:
        return 0.0, PAD
    return chain.rates[move], PAD + chain.moves[move, ORIGIN] * stride - chain.moves[move, KIND]


@leaf
def euler_step(chain: Chain, band: Band, y: int, h: float) -> None:
    """work[y + 1] = work[y] (I + h Q), with Q as of the time last set. Inflows go in pairs, to halve the passes."""
    work, levels, stride, out = band.work, band.levels, band.stride, y + 1
    for row in range(chain.rows):
        here, drain = PAD + row * stride, chain.drain[row]
        move, completions = chain.first[2 * row], chain.first[2 * row + 1]
        rate_a, a = _inflow(chain, stride, move, completions)
        rate_b, b = _inflow(chain, stride, move + 1, completions)
        for n in range(stride):
            own = levels[ENTER, n] * work[y, at(here + n + 1)] - (levels[LEAVE, n] + drain) * work[y, at(here + n)]
            work[out, at(here + n)] = work[y, at(here + n)] + h * (
                own + rate_a * work[y, at(a + n)] + rate_b * work[y, at(b + n)]
            )
        for pair in range(move + 2, completions, 2):
            rate_a, a = _inflow(chain, stride, pair, completions)
            rate_b, b = _inflow(chain, stride, pair + 1, completions)
            for n in range(stride):
                work[out, at(here + n)] += h * rate_a * work[y, at(a + n)] + h * rate_b * work[y, at(b + n)]
        for completion in range(completions, chain.first[2 * row + 2]):
            rate_a, a = h * chain.rates[completion], PAD + chain.moves[completion, ORIGIN] * stride + 1
            for n in range(stride):
                work[out, at(here + n)] += rate_a * levels[BUSY, n + 1] * work[y, at(a + n)]
        # Arrivals at the top level spilled into the spare cell. They are lost, so the state stays at the top.
        work[out, at(here + band.width - 1)] += work[out, at(here + band.width)]
        work[out, at(here + band.width)] = 0.0


@inlined
def covariance_rate(chain: Chain, band: Band, y: int) -> float:
    """Twice the covariance of the count with its own intensity: equation 9, summed over all states."""
    total = 0.0
    if chain.counted == COUNT_DEPARTURES:
        for row in range(chain.phases, chain.rows):
            here = PAD + row * band.stride
            for n in range(band.stride):
                total += band.levels[BUSY, n] * band.work[y, at(here + n)]
        total *= chain.leaving * chain.values[SERVICE]
    elif chain.counted == COUNT_ARRIVALS:
        for move in range(chain.first[2 * chain.phases]):
            if chain.moves[move, KIND] == ARRIVAL:
                total += (
                    chain.rates[move] * band.work[y, PAD + (chain.moves[move, ORIGIN] + chain.phases) * band.stride]
                )
    return 2 * total
