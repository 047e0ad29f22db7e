"""Make the records and scratch arrays of `layout.py` for a network."""

from collections.abc import Collection, Sequence

import networkx as nx
import numpy as np

from qnats.arrays import Ints, Records
from qnats.methods.covariance.environments import spills
from qnats.methods.covariance.layout import (
    FEATURE,
    INLET,
    LOCAL,
    NODE,
    PROJECTION,
    STAGE,
    STEP,
    General,
    Layout,
    Scratch,
)
from qnats.methods.covariance.service import Service
from qnats.queues.station import Station


def fixed_nodes(services: Sequence[Service], conditioned: Collection[int]) -> Records:
    """With the fields that never change."""
    nodes = np.zeros(len(services), NODE)
    nodes["placed_servers"], nodes["stages"] = -1, [len(each.stages) for each in services]
    nodes["is_conditioned"][list(conditioned)] = True
    nodes["is_general"] = [bool(each.station.features) for each in services]
    nodes["spills"] = [spills(each.station) for each in services]
    nodes["work_scale"] = [each.work_scale for each in services]
    steps = np.cumsum([0, *(len(each.steps) for each in services)])
    nodes["first_stage"], nodes["first_step"], nodes["end_step"] = (
        nodes["stages"].cumsum() - nodes["stages"],
        steps[:-1],
        steps[1:],
    )
    return nodes


def spill_graph(stations: Sequence[Station]) -> "nx.DiGraph[int]":
    graph = nx.DiGraph((node, to) for node, each in enumerate(stations) for to in (*each.on_abandon, *each.on_full))
    graph.add_nodes_from(range(len(stations)))
    return graph


def inlets(stations: Sequence[Station]) -> tuple[Ints, Records, Ints]:
    """A layout's `first_inlet`, `inlets` and `order`."""
    listed = sorted(
        (target, node, outlet, share)
        for node, each in enumerate(stations)
        for outlet, routes in enumerate((each.routes, each.on_abandon, each.on_full))
        for target, share in routes.items()
    )
    first = np.searchsorted([each[0] for each in listed], np.arange(len(stations) + 1))
    order = list(nx.topological_sort(spill_graph(stations))) if any(map(spills, stations)) else range(len(stations))
    return first, np.array([each[1:] for each in listed], INLET), np.array(order)


def new_scratch(layout: Layout, curves: int) -> Scratch:
    environments, size = layout.environments, layout.size
    return Scratch(
        cursor=np.zeros(curves, np.int64),
        values=np.zeros(curves),
        shares=np.zeros(environments),
        projections=np.zeros((environments, len(layout.nodes)), PROJECTION),
        features=np.zeros((environments, size), FEATURE),
        local=np.zeros(1, LOCAL)[0],
        half=np.empty((environments, size, size)),
        flux=np.zeros(size),
        gap=np.zeros(size),
        flow=np.zeros(layout.matrix_start),
    )


def new_general(layout: Layout, services: Sequence[Service]) -> General | None:
    """None for a network without features, for which Numba then compiles nothing of them."""
    if not layout.nodes["is_general"].any():
        return None
    stages = np.concatenate([each.stages.view(float) for each in services]).view(STAGE)
    steps = np.concatenate([each.steps.view(float) for each in services]).view(STEP)
    general = General(stages, steps, len(services) > 1, *np.zeros((7, layout.matrix_start)))
    for node, service in zip(layout.nodes, services, strict=True):
        levels = node["lowest"] + np.arange(node["width"])
        general.accepted[node["cell"] :][: len(levels)] = service.accepted(levels, node["placed_servers"])
    return general
