"""Integrate the covariance equations, until the end or until a node's band or features no longer suit it."""

import math
from typing import NamedTuple

from qnats.arrays import Floats
from qnats.curves.piecewise import SCALE
from qnats.kernels import stepping
from qnats.kernels.compile import at, kernel, leaf
from qnats.kernels.counts import COUNTS
from qnats.kernels.lookup import seek, value
from qnats.kernels.packed import PackedNetwork
from qnats.kernels.stepping import STATE, STRIDE, TRIAL
from qnats.methods.covariance import layout as ids
from qnats.methods.covariance.equations import covariance_rows, finish, own_moves, routed_flow, switch
from qnats.methods.covariance.layout import Layout, Scratch
from qnats.methods.covariance.projection import project

TOLERANCE = 1e-5  # of each step, in one node's total probability
EDGE = 1e-8  # a band grows before its last level holds more than this

TIME, STEP, STABLE_STEP, STEPS, SAMPLE = range(5)
FINISHED, PAUSED, OUTGROWN, STALLED = range(4)
SERVERS_THEN, MEAN_THEN, SPREAD_THEN = range(3)  # a node, when its knots were placed


class Record(NamedTuple):
    samples: Floats
    bands: Floats  # [present or found, sample, the nodes' levels side by side]; from the sample of the last call on
    counts: Floats  # [node, sample, count]
    covariances: Floats  # [sample, node, node], off the diagonal


@kernel
def integrate(
    network: PackedNetwork,
    layout: Layout,
    scratch: Scratch,
    work: Floats,
    placed: Floats,
    clock: Floats,
    record: Record,
    until: float,
    steps: int,
) -> int:
    """Take up to `steps` steps from clock[TIME], pausing at `until`. `placed` says what the knots were chosen for."""
    samples, first_sample, probabilities = record.samples, int(clock[SAMPLE]), layout.matrix_start
    for _ in range(steps):
        t, sample = clock[TIME], int(clock[SAMPLE])
        if until <= t < samples[-1]:
            return PAUSED
        stop, is_sample = seek(network.table, t, scratch.cursor), samples[sample] <= t
        is_last = is_sample and sample == len(samples) - 1
        if is_sample and sample - first_sample == record.bands.shape[1]:
            return PAUSED
        stop = t if is_last else min(stop, samples[sample + is_sample])
        h = 0.0 if is_last else stepping.even_step(stop - t, min(clock[STEP], clock[STABLE_STEP]))
        error = 0.0
        for stage in range(stepping.STAGES):
            row = stepping.STAGE_ROWS[stage]
            y, out = work[row], work[row + 1]
            stepping.copy_row(work, row + 1, row, 1.0)
            _set_time(network, layout, scratch, y, t + h * stepping.STAGE_TIMES[stage])
            for environment in range(layout.environments):
                for node in range(len(layout.nodes)):
                    project(network, layout, scratch, y, environment, node)
            fastest = switching = 0.0
            for environment in range(layout.environments):
                for node in range(len(layout.nodes)):
                    rate = covariance_rows(network, layout, scratch, y, environment, node)
                    rate = routed_flow(network, layout, scratch, y, environment, node, rate)
                    fastest = max(
                        fastest, rate + own_moves(network, layout, scratch, y, out, h / STRIDE, environment, node)
                    )
            for move in range(len(layout.switches)):
                switching += switch(layout, scratch, y, out, h / STRIDE, move) / layout.environments
            finish(network, layout, scratch, out, h / STRIDE)
            if stage == 0:
                clock[STABLE_STEP] = stepping.STABLE / (fastest + switching + 1e-300)
                if is_sample:
                    _record(layout, scratch, y, record, sample, sample - first_sample)
                    clock[SAMPLE] += 1
                if is_last:
                    return FINISHED
                if stop - t < stepping.INSTANT * stop:
                    clock[TIME], error = stop, -1.0
                    break
                if h > 1.1 * clock[STABLE_STEP]:
                    error = -1.0
                    break
            if stage == stepping.JUDGED_AFTER:
                nodes = len(layout.nodes)
                error = stepping.explicit_error(work, 0 * nodes, probabilities)
                error += stepping.explicit_error(work, probabilities, layout.counts_start) / nodes
                error /= TOLERANCE * math.sqrt(nodes)
                clock[STEP] = stepping.next_step(h, clock[STEP], error, 5.0)
                if not error <= 1:
                    break
            stepping.after_euler_step(work, stage)
        clock[STEPS] += 1
        if not 0 <= error <= 1:
            if error != -1 and h < 1e-4 * min(clock[STABLE_STEP], stop - t):
                return STALLED
            continue
        if _reaches_edge(network, layout, work[TRIAL]):
            return OUTGROWN
        rest = _accept(network, layout, scratch, work, h, stop - t)
        clock[TIME] = stop if rest else t + h
        if _has_moved(layout, work[STATE], placed):
            return PAUSED
    return PAUSED


@leaf
def _set_time(network: PackedNetwork, layout: Layout, scratch: Scratch, y: Floats, t: float) -> None:
    for curve in range(len(scratch.cursor)):
        scratch.values[curve] = value(network.table.pieces, scratch.cursor[curve], t)
    cells = layout.nodes[0, ids.PHASES] * layout.nodes[0, ids.WIDTH]
    for environment in range(layout.environments):
        share = 0.0
        for i in range(cells):
            share += y[at(environment * cells + i)]
        scratch.shares[environment] = share


@leaf
def _accept(network: PackedNetwork, layout: Layout, scratch: Scratch, work: Floats, h: float, remaining: float) -> bool:
    """Take the step, or the rest of the interval if nothing would change in it. Say whether the interval is done."""
    is_steady, change = h < remaining, 0.0
    for curve in range(len(scratch.cursor)):
        is_steady = is_steady and network.table.pieces[scratch.cursor[curve], SCALE] == 0
    for i in range(layout.counts_start if is_steady else 0):
        change += abs(work[TRIAL, i] - work[STATE, i])
    is_steady = is_steady and change * remaining / h < TOLERANCE / 10
    stepping.accept_trial(work, layout.counts_start)
    for i in range(layout.counts_start, work.shape[1]):
        work[STATE, i] += (work[TRIAL, i] - work[STATE, i]) * (remaining / h if is_steady else 1.0)
    return is_steady or h >= remaining


@leaf
def _reaches_edge(network: PackedNetwork, layout: Layout, y: Floats) -> bool:
    for node in range(len(layout.nodes)):
        lowest, width, cell = (
            layout.nodes[node, ids.LOWEST],
            layout.nodes[node, ids.WIDTH],
            layout.nodes[node, ids.CELL],
        )
        bottom = top = 0.0
        for row in range(layout.environments * layout.nodes[node, ids.PHASES]):
            bottom, top = bottom + y[cell + row * width], top + y[cell + row * width + width - 1]
        if (lowest > 0 and bottom > EDGE) or (lowest + width - 1 < network.capacity[node] and top > EDGE):
            return True
    return False


@leaf
def _has_moved(layout: Layout, y: Floats, placed: Floats) -> bool:
    for node in range(len(layout.nodes)):
        width, cell = layout.nodes[node, ids.WIDTH], layout.nodes[node, ids.CELL]
        centre, first, second = placed[node, MEAN_THEN] - layout.nodes[node, ids.LOWEST], 0.0, 0.0
        for row in range(layout.environments * layout.nodes[node, ids.PHASES]):
            for n in range(width):
                first += y[at(cell + row * width + n)] * (n - centre)
                second += y[at(cell + row * width + n)] * (n - centre) ** 2
        if is_stale(first, math.sqrt(max(second - first * first, 0.0)), placed[node, SPREAD_THEN], 1.0):
            return True
    return False


@kernel
def is_stale(shift: float, spread: float, spread_then: float, slack: float) -> bool:
    """Whether a distribution has moved, widened or narrowed too much for its knots."""
    now, then = spread + 2, spread_then + 2
    return abs(shift) > 0.7 * slack * min(now, then) or abs(now - then) > 0.6 * slack * min(now, then)


@leaf
def _record(layout: Layout, scratch: Scratch, y: Floats, record: Record, sample: int, slot: int) -> None:
    nodes, total, column = layout.nodes, layout.size, 0
    for node in range(len(nodes)):
        width, cell = nodes[node, ids.WIDTH], nodes[node, ids.CELL]
        for row in range(layout.environments * nodes[node, ids.PHASES]):
            for n in range(width):
                record.bands[0, slot, at(column + n)] += y[at(cell + row * width + n)]
                record.bands[1, slot, at(column + n)] += scratch.flow[at(cell + row * width + n)]
        column += width
        for count in range(COUNTS):
            record.counts[node, sample, count] = y[layout.counts_start + node * COUNTS + count]
    # n is the sum of the ramps times their lengths, so its covariances follow from theirs.
    lengths, means = scratch.row[0], scratch.row[1]
    for node in range(len(nodes)):
        for j in range(nodes[node, ids.FEATURES]):
            length = layout.knots[node, j + 1] - layout.knots[node, j] if j < nodes[node, ids.RAMPS] else 0.0
            lengths[nodes[node, ids.FEATURE] + j] = length
    for environment in range(layout.environments):
        for k in range(total):
            means[k] = scratch.vectors[ids.MEAN, environment, k]
            for other in range(layout.environments):
                means[k] -= scratch.shares[other] * scratch.vectors[ids.MEAN, other, k]
        for a in range(len(nodes)):
            for j in range(nodes[a, ids.FEATURE], nodes[a, ids.FEATURE] + nodes[a, ids.RAMPS]):
                start, between = (
                    layout.matrix_start + (environment * total + j) * total,
                    scratch.shares[environment] * means[j],
                )
                for b in range(a):
                    covariance = 0.0
                    for k in range(nodes[b, ids.FEATURE], nodes[b, ids.FEATURE] + nodes[b, ids.RAMPS]):
                        covariance += lengths[at(k)] * (y[at(start + k)] + between * means[at(k)])
                    record.covariances[sample, a, b] += lengths[j] * covariance
