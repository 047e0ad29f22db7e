"""Apply what-if changes, such as {"demand": "+10%", "doctor.servers": "+1"}, to a network."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qnats.errors import QnatsError, choices, located, shown
from qnats.model.arrivals import Arrivals, as_arrivals
from qnats.model.functions import as_function
from qnats.model.network import Network
from qnats.model.node import Node
from qnats.model.resolve import Quantity
from qnats.planning.relative import Shift, reciprocal
from qnats.units import Clock

_RIVALS = {key: other for pair in Node.rival_keys for key, other in (pair, pair[::-1])}
_QUANTITIES: dict[str, Quantity] = {
    **dict.fromkeys(("service_time", "patience", "horizon"), "duration"),
    **dict.fromkeys(("service_rate", "abandonment_rate", "arrivals", "rate"), "rate"),
}
_WHOLE_NETWORK = ("demand", "horizon")


def locate(network: Network, key: str) -> tuple[list[str], list[str]]:
    """The nodes that a key such as `doctor.servers`, `*.patience` or `demand` means, and the path within them."""
    if key in _WHOLE_NETWORK:
        return [name for name, node in network.nodes.items() if node.arrivals and key == "demand"], ["arrivals"]
    parts = key.split(".")
    for cut in range(len(parts) - 1, 0, -1):  # a node's name may hold dots
        name = ".".join(parts[:cut])
        if name in network.nodes or name == "*":
            if parts[cut] not in Node.model_fields:
                raise QnatsError(
                    f"a node has no key {shown(parts[cut])}. {choices(parts[cut], Node.model_fields)}", (key,)
                )
            return [name] if name in network.nodes else list(network.nodes), [parts[cut], ".".join(parts[cut + 1 :])][
                : len(parts) - cut
            ]
    raise QnatsError(
        f"{shown(key)} is not NODE.KEY, `demand` or `horizon`. {choices(parts[0], [*network.nodes, *_WHOLE_NETWORK])}"
    )


def apply_changes(network: Network, changes: Mapping[str, Any]) -> Network:
    """A number replaces a value. Text such as `+1`, `-10%` or `*2` changes it relative to what it is.

    A node is checked once all its changes are made, so that one change may make room for another in any order.
    """
    clock, update = network.clock, dict[str, Any]()
    drafts: dict[str, dict[str, Any]] = {}
    for key, value in changes.items():
        names, path = locate(network, key)
        with located(key):
            if key == "demand" and not ((shift := Shift.parse(value, "rate", clock)) and not shift.offset):
                raise QnatsError(f"{shown(value)} is not a change in proportion. Write one such as +10% or *1.5")
            if key == "horizon":
                update["horizon"] = _changed(key, network.duration, value, clock)
            for name in names:
                draft = drafts.setdefault(name, dict(network.nodes[name]))
                draft |= _node_update(draft, path, value, clock)
    nodes = dict(network.nodes)
    for name, draft in drafts.items():
        with located("nodes", name):
            nodes[name] = Node(**draft)
    return network.model_copy(update={"nodes": nodes, **update})


def _node_update(node: Mapping[str, Any], path: list[str], value: Any, clock: Clock) -> dict[str, Any]:
    key, current = path[0], node[path[0]]
    if len(path) == 2 and key == "routes":
        return {key: {**current, path[1]: _changed(key, current.get(path[1], 0), value, clock)}}
    if len(path) == 2:
        if not isinstance(current, Arrivals):
            raise QnatsError(f"the node's `{key}` has no part {shown(path[1])}. Change `{key}` as a whole")
        part = _changed(path[1], getattr(current, path[1], None), value, clock)
        return {key: current.model_copy(update={path[1]: part})}
    if (
        (rival := _RIVALS.get(key))
        and node[rival] is not None
        and (shift := Shift.parse(value, _QUANTITIES[key], clock))
    ):
        if shift.scale and not shift.offset:
            return {rival: replace(shift, scale=1 / shift.scale, quantity=_QUANTITIES[rival]).of_function(node[rival])}
        if shift.offset and not shift.has_unit and clock.unit:
            raise QnatsError(f"the node gives `{rival}`, so the unit of {shown(value)} is unclear. Give it one")
        current = reciprocal(node[rival], _QUANTITIES[rival], clock)
    new = _changed(key, math.inf if key == "capacity" and current is None else current, value, clock)
    if new is not None and key in _QUANTITIES:  # a later change may build on it
        new = as_arrivals(new) if key == "arrivals" else as_function(new)
    return {key: new, **({rival: None} if rival else {})}


def _changed(key: str, current: Any, value: Any, clock: Clock) -> Any:
    if (shift := Shift.parse(value, _QUANTITIES.get(key, "probability"), clock)) is None:
        return value
    if isinstance(current, Arrivals):
        return shift.of_arrivals(current)
    if current is None or isinstance(current, Mapping):
        raise QnatsError(f"there is no one value to change by {shown(value)}. Give the new value itself")
    return shift.of_function(current)
