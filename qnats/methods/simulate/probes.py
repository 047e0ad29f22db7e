"""Waits in a simulation.

At each sample time a probe joins the back of the queue, weighted by the arrival rate at that moment. It moves
up as the simulated customers ahead of it finish or abandon, and has its own patience, but delays nobody. That
measures the wait of a customer admitted at exactly that time, without the bias of binning customers by time.
"""

import math
from typing import NamedTuple

from qnats.arrays import Floats, Ints
from qnats.kernels.compile import constant, leaf

AHEAD, SENT, WEIGHT = range(3)
STARTED, GAVE_UP, NEVER = (constant(index) for index in range(3))
ALL, WAITED, ABANDONED, IN_TIME, ENDLESS = range(5)
BINS_PER_DOUBLING = 32


class Probes(NamedTuple):
    slots: Ints  # for each node, its place in the arrays below, or -1 if it is not followed
    active: Ints  # for each node
    times: Floats
    targets: Floats  # [slot]
    queue: Floats  # [slot, probe, AHEAD to WEIGHT]
    sums: Floats  # [slot, sample, ALL to ENDLESS], weighted
    histogram: Floats  # [sample, bin] of one slot's waits, or empty; bin 0 is no wait
    shortest: float  # the wait at which bin 1 starts


@leaf
def send(probes: Probes, node: int, sample: int, ahead: float, weight: float, servers: float) -> None:
    probe = probes.active[node]
    queue = probes.queue[probes.slots[node]]
    queue[probe, AHEAD], queue[probe, SENT], queue[probe, WEIGHT] = ahead, sample, weight
    probes.active[node] += 1
    if ahead < servers:
        resolve(probes, node, probe, probes.times[sample], STARTED)


@leaf
def move_up(probes: Probes, node: int, place: float, servers: float, t: float) -> None:
    """The customer at `place` has left the line. Probes that now have a server start service."""
    for probe in range(probes.active[node] - 1, -1, -1):
        probes.queue[probes.slots[node], probe, AHEAD] -= place < probes.queue[probes.slots[node], probe, AHEAD]
        if probes.queue[probes.slots[node], probe, AHEAD] < servers:
            resolve(probes, node, probe, t, STARTED)


@leaf
def resolve(probes: Probes, node: int, probe: int, t: float, outcome: int) -> None:
    slot = probes.slots[node]
    sample, weight = int(probes.queue[slot, probe, SENT]), probes.queue[slot, probe, WEIGHT]
    wait = t - probes.times[sample]
    probes.sums[slot, sample, ALL] += weight
    if outcome == NEVER:
        probes.sums[slot, sample, ENDLESS] += weight
    else:
        probes.sums[slot, sample, WAITED] += weight * wait
        probes.sums[slot, sample, ABANDONED] += weight * (outcome == GAVE_UP)
        probes.sums[slot, sample, IN_TIME] += weight * (outcome == STARTED and wait <= probes.targets[slot])
        if len(probes.histogram):
            place = 0 if wait == 0 else 1 + int(BINS_PER_DOUBLING * math.log2(max(wait / probes.shortest, 1.0)))
            probes.histogram[sample, min(place, probes.histogram.shape[1] - 1)] += weight
    probes.active[node] -= 1
    for column in range(3):
        probes.queue[slot, probe, column] = probes.queue[slot, probes.active[node], column]
