"""Simulate a network exactly in continuous time.

Every rate has a bound that is constant between its curve's knots. Candidate events occur at the sum of the
bounds, a sum tree finds their node in logarithmic time, and thinning keeps each with probability rate / bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from qnats.arrays import Floats, Ints
from qnats.kernels.compile import at, inlined, kernel, leaf
from qnats.kernels.counts import ABANDONED, ARRIVED, BUSY_TIME, COUNTS, LOST, PRESENT_TIME, SERVED
from qnats.kernels.lookup import ABANDONMENT, FIRST_SOURCE_CURVE, SERVERS, SERVICE, piece_at, value
from qnats.kernels.packed import PackedNetwork
from qnats.methods.simulate import probes
from qnats.methods.simulate.probes import Probes

SAMPLE = -1  # in place of a node, in the schedule

# A node's row of `state` has its counts and then these.
_PRESENT, _SINCE, _SERVERS, _SERVICE_BOUND, _PATIENCE_BOUND, _SOURCE_BOUND = range(COUNTS, COUNTS + 6)


class Schedule(NamedTuple):
    """Each time at which a node's bounds change or the state is sampled; and the rates at the samples."""

    times: Floats
    nodes: Ints
    source_rates: Floats  # [sample, phase]
    service_rates: Floats  # [sample, node]


class Tally(NamedTuple):
    """Sums over replications. Node i has the levels first[i] to first[i + 1] of the histograms."""

    first: Ints
    highest: Ints  # [node]: the highest level sampled; if the histogram is too short for it, the tally is void
    histograms: Floats  # [sample, level, 2]: replications at that level, and the sum of their arrival rates
    counts: Floats  # [sample, node, count]
    rates: Floats  # [sample, node]: the square of the arrival rate
    totals: Floats  # [sample]: the square of the number in the network
    products: Floats  # [sample, node, node], or empty


@kernel
def replicate(
    network: PackedNetwork, schedule: Schedule, tally: Tally, followed: Probes, random: Generator, replications: int
) -> None:
    nodes, leaves = len(network.capacity), 1
    while leaves < nodes:
        leaves *= 2
    state, tree, bounds = (
        np.zeros((nodes, _SOURCE_BOUND + 1)),
        np.zeros(2 * leaves),
        np.zeros(len(network.phase_shares)),
    )
    phases, cursor = np.zeros(nodes, np.int64), np.zeros(len(network.table.first) - 1, np.int64)
    for _ in range(replications):
        _run_once(network, schedule, tally, followed, random, state, tree, bounds, phases, cursor)


@leaf
def _run_once(
    network: PackedNetwork,
    schedule: Schedule,
    tally: Tally,
    followed: Probes,
    random: Generator,
    state: Floats,
    tree: Floats,
    bounds: Floats,
    phases: Ints,
    cursor: Ints,
) -> None:
    nodes, leaves = len(state), len(tree) // 2
    for node in range(nodes):
        for column in range(state.shape[1]):
            state[node, column] = 0.0
        state[node, _PRESENT], phases[node], draw = network.initial[node], network.first_phase[node], random.random()
        while phases[node] < network.first_phase[node + 1] - 1 and draw >= network.phase_shares[phases[node]]:
            draw -= network.phase_shares[phases[node]]
            phases[node] += 1
    t, sample, hazard = 0.0, 0, random.standard_exponential()
    for entry in range(len(schedule.times)):
        end = schedule.times[entry]
        while hazard < tree[1] * (end - t):
            t += hazard / tree[1]
            hazard, draw, node = random.standard_exponential(), random.random() * tree[1], 1
            while node < leaves:
                is_right = draw >= tree[at(2 * node)]
                draw -= is_right * tree[at(2 * node)]
                node = 2 * node + is_right
            node = min(node - leaves, nodes - 1)
            target = _happen(network, state, phases, bounds, cursor, followed, node, t, draw)
            if target != node:
                _refresh(state, tree, followed, node)
            if target >= 0:
                _arrive(network, state, target, t)
                _refresh(state, tree, followed, target)
        hazard, t, node = hazard - tree[1] * (end - t), end, schedule.nodes[entry]
        if node != SAMPLE:
            _renew_bounds(network, state, phases, bounds, cursor, node, t)
            probes.move_up(followed, node, np.inf, state[node, _SERVERS], t)
            _refresh(state, tree, followed, node)
            continue
        for node in range(nodes):
            rate = _record(network, schedule, tally, state, phases, node, sample, t)
            if followed.slots[node] >= 0:
                _send_probe(network, schedule, state, followed, node, sample, rate, random.random())
                _refresh(state, tree, followed, node)
        _record_jointly(tally, state, sample)
        sample += 1
    for node in range(nodes):
        if followed.active[node]:
            _finish_probes(network, cursor, followed, random, node, t)


@leaf
def _renew_bounds(
    network: PackedNetwork, state: Floats, phases: Ints, bounds: Floats, cursor: Ints, node: int, t: float
) -> None:
    _spend(state, node, t)
    curves, pieces = network.curves[node], network.table.pieces
    for curve in range(curves, network.curves[node + 1]):
        cursor[curve] = piece_at(network.table, curve, t)
    state[node, _SERVERS] = pieces[cursor[curves + SERVERS]].ceiling
    state[node, _SERVICE_BOUND] = pieces[cursor[curves + SERVICE]].ceiling
    state[node, _PATIENCE_BOUND] = pieces[cursor[curves + ABANDONMENT]].ceiling
    for phase in range(network.first_phase[node], network.first_phase[node + 1]):
        bounds[phase] = 0.0
        for move in range(network.first_move[phase], network.first_move[phase + 1]):
            curve = curves + FIRST_SOURCE_CURVE + network.moves[move].curve
            bounds[phase] += network.moves[move].weight * pieces[cursor[curve]].ceiling
    state[node, _SOURCE_BOUND] = bounds[phases[node]]


@inlined
def _refresh(state: Floats, tree: Floats, followed: Probes, node: int) -> None:
    row, index = at(node), len(tree) // 2 + node
    busy = min(state[row, _PRESENT], state[row, _SERVERS])
    waiting = state[row, _PRESENT] - busy + followed.active[row]
    total = state[row, _SOURCE_BOUND] + busy * state[row, _SERVICE_BOUND] + waiting * state[row, _PATIENCE_BOUND]
    tree[at(index)] = total
    while index > 1:
        total += tree[at(index ^ 1)]
        index >>= 1
        tree[at(index)] = total


@inlined
def _spend(state: Floats, node: int, t: float) -> None:
    row = at(node)
    state[row, PRESENT_TIME] += (t - state[row, _SINCE]) * state[row, _PRESENT]
    state[row, BUSY_TIME] += (t - state[row, _SINCE]) * min(state[row, _PRESENT], state[row, _SERVERS])
    state[row, _SINCE] = t


@inlined
def _arrive(network: PackedNetwork, state: Floats, node: int, t: float) -> None:
    _spend(state, node, t)
    is_full = state[at(node), _PRESENT] >= network.capacity[at(node)]
    state[at(node), ARRIVED] += 1
    state[at(node), LOST] += is_full
    state[at(node), _PRESENT] += 1 - is_full


@inlined
def _happen(
    network: PackedNetwork,
    state: Floats,
    phases: Ints,
    bounds: Floats,
    cursor: Ints,
    followed: Probes,
    node: int,
    t: float,
    draw: float,
) -> int:
    """The candidate that `draw`, uniform below the node's bound, picks. Returns who gets an arrival, or -1."""
    row, pieces, curves = at(node), network.table.pieces, network.curves[at(node)]
    if draw < state[row, _SOURCE_BOUND]:
        for move in range(network.first_move[at(phases[row])], network.first_move[at(phases[row] + 1)]):
            piece = cursor[at(curves + FIRST_SOURCE_CURVE + network.moves[at(move)].curve)]
            bound = network.moves[at(move)].weight * pieces[at(piece)].ceiling
            if draw < bound:
                if draw >= network.moves[at(move)].weight * value(pieces, piece, t):
                    return -1
                phases[row] = network.first_phase[row] + network.moves[at(move)].entered
                state[row, _SOURCE_BOUND] = bounds[at(phases[row])]
                return node if network.moves[at(move)].arrives else -1
            draw -= bound
        return -1
    draw -= state[row, _SOURCE_BOUND]
    busy = min(state[row, _PRESENT], state[row, _SERVERS])
    if draw < busy * state[row, _SERVICE_BOUND]:
        rate = busy * value(pieces, cursor[at(curves + SERVICE)], t)
        if draw >= rate:
            return -1
        state[row, SERVED] += 1
        if followed.active[row]:
            probes.move_up(followed, node, 0.0, state[row, _SERVERS], t)
        draw -= rate * network.self_loop[row]
        if draw < 0:
            return -1
        _spend(state, node, t)
        state[row, _PRESENT] -= 1
        for route in range(network.onward.first[row], network.onward.first[at(node + 1)]):
            draw -= rate * network.onward.shares[at(route)]
            if draw < 0:
                return int(network.onward.nodes[at(route)])
        return -1
    theta = value(pieces, cursor[at(curves + ABANDONMENT)], t)
    place = busy + np.floor((draw - busy * state[row, _SERVICE_BOUND]) / theta) if theta > 0 else np.inf
    if place < state[row, _PRESENT]:
        _spend(state, node, t)
        state[row, _PRESENT] -= 1
        state[row, ABANDONED] += 1
        if followed.active[row]:
            probes.move_up(followed, node, place, state[row, _SERVERS], t)
    elif place < state[row, _PRESENT] + followed.active[row]:
        probes.resolve(followed, node, int(place - state[row, _PRESENT]), t, probes.GAVE_UP)
    return -1


@inlined
def _record(
    network: PackedNetwork,
    schedule: Schedule,
    tally: Tally,
    state: Floats,
    phases: Ints,
    node: int,
    sample: int,
    t: float,
) -> float:
    """Tally a node's state, and return its arrival rate given the state of the whole network."""
    _spend(state, node, t)
    rate, inward = schedule.source_rates[at(sample), at(phases[node])], network.inward
    for route in range(inward.first[node], inward.first[node + 1]):
        feeder = at(inward.nodes[route])
        rate += (
            inward.shares[route]
            * schedule.service_rates[at(sample), feeder]
            * min(state[feeder, _PRESENT], state[feeder, _SERVERS])
        )
    tally.highest[node] = max(tally.highest[node], int(state[node, _PRESENT]))
    level = at(min(tally.first[node] + int(state[node, _PRESENT]), tally.first[node + 1] - 1))
    tally.histograms[at(sample), level, 0] += 1
    tally.histograms[at(sample), level, 1] += rate
    tally.rates[at(sample), at(node)] += rate * rate
    for count in range(COUNTS):
        tally.counts[at(sample), at(node), count] += state[at(node), count]
    return float(rate)


@inlined
def _record_jointly(tally: Tally, state: Floats, sample: int) -> None:
    total = 0.0
    for node in range(len(state)):
        total += state[node, _PRESENT]
    tally.totals[sample] += total * total
    for a in range(tally.products.shape[1]):
        for b in range(a + 1):
            tally.products[at(sample), a, b] += state[a, _PRESENT] * state[b, _PRESENT]


@inlined
def _send_probe(
    network: PackedNetwork,
    schedule: Schedule,
    state: Floats,
    followed: Probes,
    node: int,
    sample: int,
    rate: float,
    draw: float,
) -> None:
    present, capacity = state[node, _PRESENT], network.capacity[node]
    rejoining = network.self_loop[node] * schedule.service_rates[sample, node] * min(present, state[node, _SERVERS])
    # Vanishing weights count only where nobody arrives, or else where the node is always full.
    entering = rate + 1e-50 if present < capacity else 1e-100
    ahead = present - 1 if draw * (entering + rejoining) < rejoining else min(present, capacity - 1.0)
    probes.send(followed, node, sample, max(ahead, 0.0), entering + rejoining, state[node, _SERVERS])


@leaf
def _finish_probes(
    network: PackedNetwork, cursor: Ints, followed: Probes, random: Generator, node: int, t: float
) -> None:
    """Past the horizon the rates stay as they are, and only those ahead of a probe matter to it."""
    pieces, curves = network.table.pieces, network.curves[node]
    servers, mu = pieces[cursor[curves + SERVERS]].ceiling, pieces[cursor[curves + SERVICE]].ceiling
    theta = pieces[cursor[curves + ABANDONMENT]].ceiling
    while followed.active[node]:
        ahead, now, outcome = followed.queue[followed.slots[node], 0, probes.AHEAD], t, probes.STARTED
        while ahead >= servers and outcome == probes.STARTED:
            rate = servers * mu + (ahead - servers + 1) * theta
            now += random.standard_exponential() / rate if rate > 0 else np.inf
            outcome = (
                probes.NEVER if rate == 0 else probes.GAVE_UP if random.random() * rate < theta else probes.STARTED
            )
            ahead -= 1
        probes.resolve(followed, node, 0 * node, now, outcome)
