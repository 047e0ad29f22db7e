"""Targets that would ask nothing of a node, and what a roster's figures hide."""

from collections.abc import Iterator, Sequence

import numpy as np

from qnats.errors import shown
from qnats.planning.goal import Goal
from qnats.planning.shifts import Choice
from qnats.queues.station import Station
from qnats.results.findings import Findings
from qnats.results.summary import summarize

_NOTABLE_LOSS = 0.05


def idle_reason(goal: Goal, stations: Sequence[Station], index: int) -> str | None:
    """Why any roster would meet the target at a node, if any would."""
    station = stations[index]
    if "utilization" in goal.limits:
        return None
    if goal.for_class and index not in _visited([each.by_class[goal.for_class] for each in stations]):
        return f"nobody of the class {shown(goal.for_class)} comes to it"
    if (
        goal.limits.keys() == {"p_abandon"}
        and not (station.by_class[goal.for_class] if goal.for_class else station).abandons
    ):
        return "nobody abandons there, for want of `patience` or `balk`"
    return None


def _visited(streams: Sequence[Station]) -> set[int]:
    pending = [node for node, each in enumerate(streams) if each.initial or not each.source.is_idle]
    found = set(pending)
    while pending:
        pending += (new := streams[pending.pop()].successors - found)
        found |= new
    return found


def roster_cautions(goal: Goal, result: Findings, names: Sequence[str], offered: Sequence[Choice]) -> Iterator[str]:
    if ragged := [each for each in offered if each.is_ragged]:
        yield (
            f"The shift {shown(ragged[0].name)} starts, ends or breaks within an interval, where it does not count. "
            "Choose an `interval` that the shifts' times fall on"
        )
    if "p_abandon" in goal.limits and not any(result[name].station.abandons for name in names):
        yield "Nobody abandons at these nodes, so `p_abandon` asks nothing"
    for name in names:
        node = result[name]
        whole, queue = summarize(node, goal.edges[[0, -1]], ()), node.series("queue_mean")
        if (lost := whole["p_loss"][0]) > _NOTABLE_LOSS:
            yield f"{lost:.0%} find {shown(name)} full, and do not count towards the target. See its `capacity`"
        last = summarize(node, np.array([goal.edges[-1] - 0.1 * goal.edges[1], goal.edges[-1]]), ())
        growth = last["arrivals"][0] - last["served"][0] - last["lost"][0] - last["abandoned"][0]
        earlier = np.interp(goal.edges[-1] - 0.1 * goal.edges[1], node.sample_times, queue)
        if queue[-1] > max(1, earlier) and growth > 0.05 * last["arrivals"][0] and last["utilization"][0] > 0.85:
            yield (
                f"The queue at {shown(name)} is {queue[-1]:.3g} long at the horizon, and growing. Its last servers are "
                "taken to stay until it clears, at no cost. Lengthen the horizon to plan for that"
            )
    for name in (each for each in names if result[each].station.servers(goal.edges[-1]) == 0):
        if (left := result[name].series("queue_mean")[-1]) > 0.05:
            yield f"{left:.2g} customers are left at {shown(name)} with no server. Add a later shift"
