"""Apply what-if changes, such as {"demand": "+10%", "doctor.servers": "+1"}, to a network."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnats.errors import QnatsError, choices, located, shown
from qnats.model.arrivals import Arrivals, MarkovianArrivals
from qnats.model.functions import Function, Steps
from qnats.model.network import Network
from qnats.model.node import Node
from qnats.model.resolve import INFINITE
from qnats.model.table import Table
from qnats.units import split_unit

_RELATIVE = re.compile(r"([-+*x])\s*(\d+\.?\d*|\.\d+)\s*(%?)")
_ALTERNATIVES = {"service_rate": "service_time", "abandonment_rate": "patience"}
_ALTERNATIVES |= {value: key for key, value in _ALTERNATIVES.items()}
_WHOLE_NETWORK = ("demand", "horizon")


@dataclass(frozen=True)
class _Shift:
    scale: float
    offset: float

    def of_function(self, function: Function) -> Function:
        if isinstance(function, Steps):
            return function.model_copy(update={"values": [self.of_function(value) for value in function.values]})
        if isinstance(function, Table):
            return function.model_copy(
                update={"scale": function.scale * self.scale, "offset": function.offset * self.scale + self.offset}
            )
        if callable(function):
            return lambda t: function(t) * self.scale + self.offset
        if not isinstance(function, str):
            return round(function * self.scale + self.offset, 12)
        if function.strip().lower() in INFINITE:
            return function
        amount, unit, _ = split_unit(function)
        if unit and self.offset:
            raise QnatsError(
                f"a bare number cannot be added to {shown(function)}. Use a percentage, or give the new value"
            )
        return f"(({amount}) * {self.scale!r} + {self.offset!r}) {function.strip()[len(amount) :]}".strip()

    def of_arrivals(self, arrivals: Arrivals) -> Arrivals:
        if arrivals.rate is not None:
            return arrivals.model_copy(update={"rate": self.of_function(arrivals.rate)})
        if self.offset:
            raise QnatsError("a number cannot be added to a phase-type or Markovian process. Use a percentage")
        if process := arrivals.phase_type:
            return Arrivals(
                phase_type=process.model_copy(update={"rates": [self.of_function(rate) for rate in process.rates]})
            )
        assert isinstance(arrivals.map, MarkovianArrivals)
        matrices = {key: np.multiply(getattr(arrivals.map, key), self.scale) for key in ("d0", "d1")}
        return Arrivals(map=arrivals.map.model_copy(update=matrices)) if self.scale else Arrivals(rate=0)


def _shift(value: object) -> _Shift | None:
    if not (match := _RELATIVE.fullmatch(value.strip()) if isinstance(value, str) else None):
        return None
    amount = float(match[2]) * (-1 if match[1] == "-" else 1) / (100 if match[3] else 1)
    return _Shift(amount, 0) if match[1] in "*x" else _Shift(1 + amount, 0) if match[3] else _Shift(1, amount)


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
    """A number replaces a value. Text such as `+1`, `-10%` or `*2` changes it relative to what it is."""
    nodes, update = dict(network.nodes), {}
    for key, value in changes.items():
        names, path = locate(network, key)
        with located(key):
            if key == "demand" and not ((shift := _shift(value)) and not shift.offset):
                raise QnatsError(f"{shown(value)} is not a change in proportion. Write one such as +10% or *1.5")
            if key == "horizon":
                update["horizon"] = _changed(network.duration, value)
            for name in names:
                nodes[name] = nodes[name].model_copy(update=_node_update(nodes[name], path, value))
    return network.model_copy(update={"nodes": nodes, **update})


def _node_update(node: Node, path: list[str], value: Any) -> dict[str, Any]:
    key, current = path[0], getattr(node, path[0])
    if len(path) == 2 and key == "routes":
        return {key: {**current, path[1]: _changed(current.get(path[1], 0), value)}}
    if len(path) == 2:
        if not isinstance(current, Arrivals):
            raise QnatsError(f"the node's `{key}` has no part {shown(path[1])}. Change `{key}` as a whole")
        return {key: current.model_copy(update={path[1]: _changed(getattr(current, path[1], None), value)})}
    other, shift = _ALTERNATIVES.get(key), _shift(value)
    if other and shift and not shift.offset and shift.scale and getattr(node, other) is not None:
        return {other: _Shift(1 / shift.scale, 0).of_function(getattr(node, other))}
    if key == "capacity" and current is None:
        current = math.inf
    return {key: _changed(current, value), **({other: None} if other else {})}


def _changed(current: Any, value: Any) -> Any:
    if (shift := _shift(value)) is None:
        return value
    if current is None:
        raise QnatsError(f"there is no value to change by {shown(value)}. Give the new value itself")
    return shift.of_arrivals(current) if isinstance(current, Arrivals) else shift.of_function(current)
