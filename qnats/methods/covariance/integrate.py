"""Integrate the covariance equations, until the end or until a node's band or features no longer suit it."""

import math
from typing import NamedTuple

from qnats.arrays import Floats, Record
from qnats.kernels import stepping
from qnats.kernels.bundle import bundle
from qnats.kernels.compile import at, constant, kernel, leaf, record
from qnats.kernels.counts import COUNTS
from qnats.kernels.lookup import ABANDONMENT, SERVERS, SERVICE, seek, value
from qnats.kernels.packed import PackedNetwork
from qnats.kernels.stepping import STATE, STRIDE, TRIAL
from qnats.methods.covariance import equations
from qnats.methods.covariance.general import find_means, overtime_moves, spill, staged_moves
from qnats.methods.covariance.layout import AFTER_SERVICE, General, Layout, Scratch, Sums
from qnats.methods.covariance.projection import project

TOLERANCE = 1e-5  # of each step, in one node's total probability
EDGE = 1e-8  # a band grows before its last level holds more than this

FINISHED, PAUSED, OUTGROWN, STALLED = range(4)
# The longest steps that the error and stability allow, the steps tried so far, and the next sample to record.
CLOCK = record(t=float, accurate_step=float, stable_step=float, steps=int, sample=int)

_NOT_TRIED = -1.0  # in place of a step's error
_FIRST_CELL = constant(0)


@bundle
class History(NamedTuple):
    samples: Floats
    present: Floats  # [sample, the nodes' stages and levels side by side], from the first sample of this call on
    arriving: Floats
    counts: Floats  # [node, sample, count]
    overtime: Floats  # [sample, the state of those in overtime, then each node's overtime so far]
    covariances: Floats  # [sample, node, node], below the diagonal


@kernel
def integrate(
    network: PackedNetwork,
    layout: Layout,
    scratch: Scratch,
    sums: Sums,
    general: General | None,
    work: Floats,
    clock: Record,
    history: History,
    until: float,
    steps: int,
) -> int:
    """Take up to `steps` steps of SSPRK(10, 4) on work[vector, cell], pausing at `until`. Returns why it stopped."""
    samples, first_sample = history.samples, clock.sample
    for _ in range(steps):
        t, is_sample = clock.t, samples[clock.sample] <= clock.t
        if until <= t < samples[-1] or (is_sample and clock.sample - first_sample == len(history.present)):
            return PAUSED
        knot, is_last = seek(network.table, t, scratch.cursor), is_sample and clock.sample == len(samples) - 1
        stop = t if is_last else min(knot, samples[clock.sample + is_sample])
        h = 0.0 if is_last else stepping.even_step(stop - t, min(clock.accurate_step, clock.stable_step))
        error = 0.0
        for stage in range(stepping.STAGES):
            row, now = stepping.STAGE_ROWS[stage], t + h * stepping.STAGE_TIMES[stage]
            stepping.copy_row(work, row + 1, row, 1.0)
            fastest = euler_step(network, layout, scratch, sums, general, work[row], work[row + 1], now, h / STRIDE)
            if stage == 0:  # only now are the flows and the fastest rate at t known
                clock.stable_step = stepping.STABLE / (fastest + 1e-300)
                if is_sample:
                    _record_nodes(layout, scratch.flow, work[STATE], history, clock.sample, clock.sample - first_sample)
                    _record_covariances(layout, scratch, work[STATE], history.covariances[clock.sample])
                    clock.sample += 1
                if is_last:
                    return FINISHED
                if stop - t < stepping.INSTANT * stop:
                    clock.t = stop
                if clock.t == stop or h > 1.1 * clock.stable_step:
                    error = _NOT_TRIED
                    break
            if stage == stepping.JUDGED_AFTER:
                error = _error(layout, work)
                clock.accurate_step = stepping.next_step(h, clock.accurate_step, error, 5.0)
                if not error <= 1:
                    break
            stepping.after_euler_step(work, stage)
        clock.steps += 1
        if not 0 <= error <= 1:
            if error != _NOT_TRIED and h < 1e-4 * min(clock.stable_step, stop - t):
                return STALLED
        elif _reaches_edge(network, layout, work[TRIAL]):
            return OUTGROWN
        else:
            clock.t = stop if _accept(network, layout, scratch, work, h, stop - t) else t + h
            if len(layout.nodes) > 1 and _has_moved(layout, work[STATE]):
                return PAUSED
    return PAUSED


@leaf
def euler_step(
    network: PackedNetwork,
    layout: Layout,
    scratch: Scratch,
    sums: Sums,
    general: General | None,
    y: Floats,
    out: Floats,
    t: float,
    h: float,
) -> float:
    """Add h y′ to `out`, which starts as y. Returns the highest rate at which any state is left."""
    nodes, fastest, switching, is_coupled = layout.nodes, 0.0, 0.0, True
    _set_time(network, layout, scratch, y, t)
    if general is not None:
        is_coupled = general.is_coupled
        _prepare(layout, scratch, general, y)
    for environment in range(layout.environments * is_coupled):
        for index in range(len(nodes)):
            project(network, layout, scratch, sums, general, y, environment, index)
    if general is not None:
        for index in range(len(nodes)):
            overtime_moves(layout, scratch, general, y, out, h, index)
    for environment in range(layout.environments):
        for index in layout.order:
            rate, node = 0.0, nodes[index]
            if is_coupled:
                mean = equations.routed_rate(layout, scratch, y, environment, index)
                equations.covariance_rows(layout, scratch, y, environment, index, mean)
                rate = equations.routed_flow(network, layout, scratch, general, y, environment, index, mean)
            if not node.is_general:
                rate += equations.level_moves(
                    layout, scratch.flow, y, out, h, environment, index, 1 - network.self_loop[index]
                )
            rate += equations.source_moves(network, scratch, general, node, y, out, h, environment, index)
            if general is not None and node.spills:
                features = layout.phase_features[network.first_phase[index] :]
                spill(layout, scratch, general, features, environment, index, network.capacity[index])
            scratch.projections[environment, index].fastest, fastest = rate, max(fastest, rate)
    for index in range(len(layout.switches)):
        switching += equations.switch(layout, scratch, general, y, out, h, layout.switches[index]) / layout.environments
    for environment in range(layout.environments):
        if general is not None:  # only now are all arrivals known
            for index in range(len(nodes)):
                if nodes[index].is_general:
                    rate = staged_moves(
                        layout,
                        general,
                        y,
                        out,
                        h,
                        environment,
                        index,
                        1 - network.self_loop[index],
                        network.capacity[index],
                    )
                    fastest = max(fastest, rate + scratch.projections[environment, index].fastest)
        if is_coupled:
            equations.add_symmetric(layout, scratch.half[environment], out, h, environment)
    for index in range(len(nodes)):
        equations.count_arrivals(layout, scratch.flow, out, h, index, network.capacity[index])
    return fastest + switching


@leaf
def _prepare(layout: Layout, scratch: Scratch, general: General, y: Floats) -> None:
    for i in range(len(general.entering)):
        general.entering[i] = scratch.flow[i] = 0.0
    for node in layout.nodes:
        for environment in range(layout.environments * node.is_general):
            find_means(general, node, y, environment)
        hazard = 1.0
        for stage in general.stages[node.first_stage : node.first_stage + node.stages * node.is_general]:
            hazard = max(hazard, stage.ending)
        node.peak[AFTER_SERVICE] *= hazard


@leaf
def _set_time(network: PackedNetwork, layout: Layout, scratch: Scratch, y: Floats, t: float) -> None:
    for curve in range(len(scratch.cursor)):
        scratch.values[curve] = value(network.table.pieces, scratch.cursor[curve], t)
    for index in range(len(layout.nodes)):
        node, own = layout.nodes[index], scratch.values[network.curves[index] :]
        node.servers, node.mu, node.theta = own[SERVERS], own[SERVICE], own[ABANDONMENT]
        node.peak[AFTER_SERVICE] = node.mu * min(node.servers, node.lowest + node.width - 1.0)
    cells = layout.nodes[0].rows * layout.nodes[0].width
    for environment in range(layout.environments):
        share = 0.0
        for i in range(cells):
            share += y[at(environment * cells + i)]
        scratch.shares[environment] = share


@leaf
def _error(layout: Layout, work: Floats) -> float:
    """The share of the tolerance that the step under trial uses."""
    nodes, error = len(layout.nodes), stepping.explicit_error(work, _FIRST_CELL, layout.matrix_start)
    error += stepping.explicit_error(work, layout.matrix_start, layout.counts_start) / nodes
    return error / (TOLERANCE * math.sqrt(nodes))


@leaf
def _accept(network: PackedNetwork, layout: Layout, scratch: Scratch, work: Floats, h: float, remaining: float) -> bool:
    """Take the step, or the rest of the interval if nothing would change in it. Say whether the interval is done."""
    is_steady, change = h < remaining, 0.0
    for curve in range(len(scratch.cursor)):
        is_steady = is_steady and network.table.pieces[scratch.cursor[curve]].scale == 0
    for i in range(layout.counts_start if is_steady else 0):
        change += abs(work[TRIAL, i] - work[STATE, i])
    is_steady = is_steady and change * remaining / h < TOLERANCE / 10
    stepping.accept_trial(work, layout.counts_start)
    for i in range(layout.counts_start, work.shape[1]):
        work[STATE, i] += (work[TRIAL, i] - work[STATE, i]) * (remaining / h if is_steady else 1.0)
    return is_steady or h >= remaining


@leaf
def _reaches_edge(network: PackedNetwork, layout: Layout, y: Floats) -> bool:
    for index in range(len(layout.nodes)):
        node, bottom, top = layout.nodes[index], 0.0, 0.0
        for row in range(layout.environments * node.rows):
            bottom, top = bottom + y[node.cell + row * node.width], top + y[node.cell + (row + 1) * node.width - 1]
        if (node.lowest > 0 and bottom > EDGE) or (
            node.lowest + node.width - 1 < network.capacity[index] and top > EDGE
        ):
            return True
    return False


@leaf
def _has_moved(layout: Layout, y: Floats) -> bool:
    for node in layout.nodes:
        width, cell, centre, first, second = node.width, node.cell, node.placed_mean - node.lowest, 0.0, 0.0
        for row in range(layout.environments * node.rows):
            for n in range(width):
                first += y[at(cell + row * width + n)] * (n - centre)
                second += y[at(cell + row * width + n)] * (n - centre) ** 2
        if is_stale(first, math.sqrt(max(second - first * first, 0.0)), node.placed_spread, 1.0):
            return True
    return False


@leaf
def is_stale(shift: float, spread: float, spread_then: float, slack: float) -> bool:
    """Whether a distribution has moved, widened or narrowed too much for its knots."""
    now, then = spread + 2, spread_then + 2
    return abs(shift) > 0.7 * slack * min(now, then) or abs(now - then) > 0.6 * slack * min(now, then)


@leaf
def _record_nodes(layout: Layout, flow: Floats, y: Floats, history: History, sample: int, slot: int) -> None:
    column, nodes = 0, len(layout.nodes)
    for index in range(nodes):
        node = layout.nodes[index]
        cell, cells = node.cell, node.stages * node.width
        for row in range(layout.environments * node.phases):
            for n in range(cells):
                history.present[slot, at(column + n)] += y[at(cell + row * cells + n)]
                history.arriving[slot, at(column + n)] += flow[at(cell + row * cells + n)]
        column += cells
        for count in range(COUNTS):
            history.counts[index, sample, count] = y[layout.counts_start + index * COUNTS + count]
    size = history.overtime.shape[1] - nodes
    for i in range(size + nodes):
        history.overtime[sample, i] = y[layout.counts_start + i - size + nodes * COUNTS * (i >= size)]


@leaf
def _record_covariances(layout: Layout, scratch: Scratch, y: Floats, out: Floats) -> None:
    """n is the sum of its ramps times their lengths, so its covariances follow from theirs, by total covariance."""
    nodes, total = layout.nodes, layout.size
    for environment in range(layout.environments):
        for index in range(len(nodes)):
            scratch.projections[environment, index].deviation = _deviation(layout, scratch, environment, nodes[index])
        for a in range(len(nodes)):
            for b in range(a):
                own, other = scratch.projections[environment, a], scratch.projections[environment, b]
                covariance = scratch.shares[environment] * own.deviation * other.deviation
                for j in range(nodes[a].ramps):
                    start = (
                        layout.matrix_start + (environment * total + nodes[a].feature + j) * total + nodes[b].feature
                    )
                    length = nodes[a].knots[j + 1] - nodes[a].knots[j]
                    for k in range(nodes[b].ramps):
                        covariance += length * (nodes[b].knots[k + 1] - nodes[b].knots[k]) * y[at(start + k)]
                out[a, b] += covariance


@leaf
def _deviation(layout: Layout, scratch: Scratch, environment: int, node: Record) -> float:
    deviation = 0.0
    for ramp in range(node.ramps):
        gap = scratch.features[environment, node.feature + ramp].average
        for other in range(layout.environments):
            gap -= scratch.shares[other] * scratch.features[other, node.feature + ramp].average
        deviation += gap * (node.knots[ramp + 1] - node.knots[ramp])
    return deviation
