"""The compiled right-hand side against the formulas of docs/covariance.md, written out densely."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import qnats
from qnats.kernels.lookup import seek
from qnats.kernels.packed import pack_network
from qnats.methods.covariance.features import ramps
from qnats.methods.covariance.integrate import euler_step
from qnats.methods.covariance.layout import RIDGE
from qnats.methods.covariance.service import Service
from qnats.methods.covariance.system import System

T = 0.7


def projected(station, knots, phase_features, p):
    n, (d0, d1), phases = np.arange(station.capacity + 1), station.source.matrices(T), np.eye(station.source.phases)
    busy, eye, up, down = np.minimum(n, station.servers(T)), np.eye(len(n)), np.eye(len(n), k=1), np.eye(len(n), k=-1)
    up[-1, -1] = 1
    leaving = np.diag(
        (1 - station.self_loop) * station.service_rate(T) * busy + station.abandonment_rate(T) * (n - busy)
    )
    own = np.kron(d0, eye) + np.kron(d1, up) + np.kron(phases, leaving @ down - leaving)
    a, rise, fall = (
        np.tile(station.service_rate(T) * busy, len(phases)),
        np.kron(phases, up - eye),
        np.kron(phases, down),
    )
    phi = np.hstack([np.tile(ramps(knots, n.astype(float)), (len(phases), 1)), phase_features.repeat(len(n), axis=0)])
    centred = phi - p @ phi
    psi = p[:, None] * centred @ np.linalg.inv(centred.T * p @ centred + RIDGE * np.eye(phi.shape[1]))
    t = a[:, None] * (fall @ phi - p @ phi)
    return SimpleNamespace(
        p=p, own=own, rise=rise, psi=psi, out=p @ a, v=psi.T @ a, b=p @ rise @ phi, g=p @ t,
        drift=(own @ phi).T @ psi, m=(rise @ phi).T @ psi, h=psi.T @ t - p @ a * np.eye(phi.shape[1]),
    )  # fmt: skip


def plain(stations, nodes, c):
    """p′ for each node, and C′."""
    routing = np.array([[station.routes.get(j, 0) for j in range(len(nodes))] for station in stations])
    ends = np.cumsum([len(node.v) for node in nodes])
    spans = [slice(end - len(node.v), end) for node, end in zip(nodes, ends, strict=True)]
    slopes, x = [], np.zeros_like(c)
    for node, i, shares in zip(nodes, spans, routing.T, strict=True):
        rate = shares @ [each.out for each in nodes]
        flux = sum(share * each.v @ c[k] for share, each, k in zip(shares, nodes, spans, strict=True))
        slopes.append(node.p @ node.own + (rate * node.p + node.psi @ flux[i]) @ node.rise)
        x[i] = (node.drift + rate * node.m) @ c[i] + np.outer(node.b, flux)
        for share, other, j in zip(shares, nodes, spans, strict=True):
            x[i, j] += share * (np.outer(node.b, other.g) + node.m @ c[i, j] @ other.h)
    return np.concatenate(slopes), (x + x.T) * between(nodes)


def between(nodes):
    return 1 - block_diag(*(np.ones((len(node.v),) * 2) for node in nodes))


@pytest.mark.parametrize("seed", range(3))
def test_the_right_hand_side_is_the_documented_one(seed):
    described = {
        "a": {
            "servers": 2,
            "capacity": 6,
            "service_rate": "2 + t",
            "arrivals": {"rate": 3, "scv": 0.4},
            "routes": {"b": 0.6, "c": 0.3},
        },
        "b": {"capacity": 5, "service_rate": 3, "patience": 2, "arrivals": 1, "routes": {"b": 0.2, "c": 0.5, "a": 0.1}},
        "c": {"servers": 3, "capacity": 7, "service_rate": 1, "routes": {"a": 0.2}},
    }
    stations, random = qnats.Network(horizon=1, nodes=described).stations, np.random.default_rng(seed)
    system, network = System(list(map(Service, stations)), np.array([0.0, 1.0]), 1), pack_network(stations)
    system.adapt(T, 0)
    layout, scratch, sums, general, (y, out, *_) = system.pack()
    nodes = [
        projected(
            station, node.knots[: node.ramps + 1], features, random.dirichlet(np.full(node.phases * node.width, 9))
        )
        for station, node, features in zip(stations, layout.nodes, system.sources.features, strict=True)
    ]
    c = random.normal(0, 1e-4, (layout.size, layout.size))  # small, so that no rate is clamped
    c = (c + c.T) * between(nodes)
    out[:] = y[:] = np.concatenate([*(node.p for node in nodes), c.ravel(), y[layout.counts_start :]])
    seek(network.table, T, scratch.cursor)
    euler_step(network, layout, scratch, sums, general, y, out, T, 1.0)

    slopes, change = plain(stations, nodes, c)
    assert_allclose((out - y)[: layout.matrix_start], slopes, atol=1e-10)
    assert_allclose((out - y)[layout.matrix_start : layout.counts_start], change.ravel(), atol=1e-10)
