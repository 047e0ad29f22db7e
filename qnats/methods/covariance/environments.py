"""Decide how each source's phase enters: as part of the environment, or through a feature of its node."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qnats.arrays import Floats, Records
from qnats.kernels.lookup import FIRST_SOURCE_CURVE
from qnats.kernels.packed import PackedNetwork
from qnats.methods.covariance.layout import MOST_PHASE_FEATURES, SWITCH
from qnats.queues.source import Source, long_run_counts
from qnats.queues.station import Station

_BURSTY = 1.2  # variance over mean, above which conditioning pays


@dataclass(frozen=True, eq=False)
class Sources:
    conditioned: tuple[int, ...]
    shares: Floats  # of the environments at t = 0
    switches: Records
    features: list[Floats]  # for each node, [phase, feature]; one phase and no feature if it is conditioned on


def plan_sources(stations: Sequence[Station], network: PackedNetwork, times: Floats, most_environments: int) -> Sources:
    profiles = {
        node: _profile(station.source, times) for node, station in enumerate(stations) if station.source.phases > 1
    }
    bursty = [
        node
        for node, (_, dispersion, _) in profiles.items()
        if dispersion > _BURSTY and stations[node].routes and not spills(stations[node])
    ]
    conditioned: list[int] = []
    orders: list[int] = []
    for node in sorted(bursty, key=lambda node: profiles[node][0] * (1 - profiles[node][1])):
        if np.prod(orders) * stations[node].source.phases <= most_environments:
            conditioned.append(node)
            orders.append(stations[node].source.phases)
    environments = {phases: index for index, phases in enumerate(itertools.product(*map(range, orders)))}
    switches = []
    for (phases, index), (place, node) in itertools.product(environments.items(), enumerate(conditioned)):
        source = stations[node].source
        for (left, entered, arrives, curve), weight in zip(source.moves.tolist(), source.weights, strict=True):
            if left == phases[place]:
                after = environments[(*phases[:place], entered, *phases[place + 1 :])]
                switches.append(
                    (index, after, arrives, network.curves[node] + FIRST_SOURCE_CURVE + curve, node, weight)
                )
    return Sources(
        tuple(conditioned),
        np.array(
            [
                np.prod([stations[n].source.initial[p] for n, p in zip(conditioned, each, strict=True)])
                for each in environments
            ]
        ),
        np.array(switches, SWITCH),
        [
            profiles[node][2] if node in profiles and node not in conditioned else np.zeros((1, 0))
            for node in range(len(stations))
        ],
    )


def spills(station: Station) -> bool:
    return bool(station.on_abandon or station.on_full)


def _profile(source: Source, times: Floats) -> tuple[float, float, Floats]:
    """A source's rate and dispersion at its busiest, and features of its phase."""
    rate, dispersion, excess = long_run_counts(*source.matrices(times[np.argmax(source.settled_rate(times))]))
    # Downstream nodes feel a phase through the arrivals that it promises, so that one feature does most of the work.
    if source.rate is None and source.phases <= MOST_PHASE_FEATURES + 1:
        return rate, dispersion, np.eye(source.phases)[:, 1:]
    return rate, dispersion, (excess / max(np.ptp(excess), 1e-9))[:, None]
