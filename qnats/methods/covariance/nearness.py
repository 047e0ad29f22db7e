"""Which nodes of a large network matter to each other, and how it falls into pieces that can be solved in turn."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np

from qnats.arrays import Floats, Ints
from qnats.queues.station import Station

NEAR = 0.008  # the least influence that counts
_PASSED = 0.7  # of a swing, by a queue as fast as the one that it feeds
_MOST_ROUTES = 30


def influences(stations: Sequence[Station], flows: Floats) -> tuple[Any, Any]:
    """Sparse [origin, node]: how much of the origin's irregularity reaches the node; and whether a route joins them.

    A route passes on its share, times the part of the node's customers that it brings. Its feeder smooths that,
    unless it is much faster than the node.
    """
    from scipy import sparse

    listed = [
        (origin, node, share)
        for origin, each in enumerate(stations)
        for routes in (each.routes, each.on_abandon, each.on_full)
        for node, share in routes.items()
    ]
    origins, nodes, shares = map(np.array, zip(*listed, strict=True))
    ratios = (flows[nodes] + 1e-9) / (flows[origins] + 1e-9)
    passed = shares * np.minimum(shares / ratios, 1) * _PASSED ** np.minimum(ratios, 1) ** 2
    step = sparse.csr_array((passed, (origins, nodes)), shape=(len(stations),) * 2)
    total = term = sparse.csr_array(sparse.identity(len(stations)))
    for _ in range(_MOST_ROUTES):
        term = term @ step
        term = term * (term > NEAR / 4)
        term.eliminate_zeros()
        total = total + term
    return total, sparse.csr_array((np.ones(len(nodes), bool), (origins, nodes)), shape=step.shape)


def near_pairs(influence: Any, routes: Any) -> Any:
    """Sparse and symmetric. Two nodes are correlated through what feeds both, and that matters to what both feed."""
    return ((influence.T @ influence) * (influence @ influence.T) > NEAR**2) + routes + routes.T


def cores(graph: "nx.DiGraph[int]", components: Sequence[list[int]], size: int) -> list[list[int]]:
    """Groups of up to `size` nodes, or of a larger cycle, each after all that feed it, as components are."""
    tiers: dict[int, int] = {}
    pieces: dict[int, list[int]] = {}  # no route joins two pieces of one tier
    for component in components:
        feeders = [feeder for node in component for feeder in graph.predecessors(node) if feeder in tiers]
        tier = max((tiers[feeder] for feeder in feeders), default=0)
        joined = list({id(pieces[each]): pieces[each] for each in feeders if tiers[each] == tier}.values())
        if joined and sum(map(len, joined)) + len(component) > size:
            tier, joined = tier + 1, []
        piece = [*(node for each in joined for node in each), *component]
        tiers |= dict.fromkeys(component, tier)
        pieces |= dict.fromkeys(piece, piece)
    groups: list[list[int]] = []
    for piece in sorted({id(each): each for each in pieces.values()}.values(), key=lambda each: tiers[each[0]]):
        if groups and tiers[groups[-1][0]] == tiers[piece[0]] and len(groups[-1]) + len(piece) <= size:
            groups[-1] += piece
        else:
            groups.append(list(piece))
    return groups


def all_pairs(nodes: int) -> Ints:
    return np.transpose(np.tril_indices(nodes, -1))
