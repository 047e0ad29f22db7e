"""The node's equations against dense matrices."""

import numpy as np
import pytest
from helpers import lone
from numpy.testing import assert_allclose

from qnats.kernels.chain import generator, implicit
from qnats.kernels.chain.band import new_band, rows_of
from qnats.kernels.compile import records
from qnats.kernels.lookup import FIRST_SOURCE_CURVE, pack_curves
from qnats.kernels.stepping import STATE, TRIAL

LEVELS, T = 6, 0.3


def plain(station, counted):
    """The matrix of the system for (p, partial moments), with states in the order (phase, n)."""
    n, (d0, d1), phases = np.arange(LEVELS), station.source.matrices(T), np.eye(station.source.phases)
    busy, up, down = np.minimum(n, station.servers(T)), np.eye(LEVELS, k=1), np.eye(LEVELS, k=-1)
    up[-1, -1] = 1
    served = np.diag((1 - station.self_loop) * station.service_rate(T) * busy)
    leaving = served + np.diag(station.abandonment_rate(T) * (n - busy))
    q = np.kron(d0, np.eye(LEVELS)) + np.kron(d1, up) + np.kron(phases, leaving @ down - leaving)
    events = np.kron(phases, served @ down) if counted == generator.COUNT_DEPARTURES else np.kron(d1, up)
    return q if counted == generator.COUNT_NOTHING else np.block([[q, events], [0 * q, q]])


@pytest.mark.parametrize("scv", [0.4, 1, 5])
@pytest.mark.parametrize("counted", [generator.COUNT_NOTHING, generator.COUNT_DEPARTURES, generator.COUNT_ARRIVALS])
def test_explicit_and_implicit_steps_use_the_plain_generator(scv, counted):
    arrivals = {"rate": "3 + sin(t)", "scv": scv}
    station = lone(servers=2, service_rate="1 + t", patience=2, arrivals=arrivals, routes={"a": 0.25}).stations[0]
    source, matrix = station.source, plain(station, counted)
    left, entered, arrives, curve = source.moves.T
    moves = records(generator.MOVE, left, entered, arrives, FIRST_SOURCE_CURVE + curve, source.weights)
    chain = generator.build_chain(pack_curves(station.curves), source.phases, moves, counted, 0.75, 0.75)
    # Numba hands back plain structured arrays, and interpreted helpers read their fields as attributes.
    chain = chain._replace(moves=chain.moves.view(generator.MOVE), rows=chain.rows.view(generator.ROW))
    rows = len(chain.rows)
    state = np.random.default_rng(0).random((rows, LEVELS))
    band = new_band(state, rows, 0, LEVELS - 1)
    generator.begin_interval(chain, band, T)
    generator.set_time(chain, band, T)

    generator.euler_step(chain, band, STATE, 1.0)
    assert_allclose((rows_of(band, STATE + 1, rows) - state).ravel(), state.ravel() @ matrix, atol=1e-12)
    assert generator.fastest_rate(chain, band) >= -matrix.diagonal().min() - 1e-12

    factors = np.zeros((rows * LEVELS, 4 * rows - 1))
    implicit.factor(chain, band, 0.5, factors)
    implicit.solve(factors, band, rows, STATE, TRIAL, np.zeros(rows * LEVELS + 4 * rows))
    assert_allclose(rows_of(band, TRIAL, rows).ravel() @ (np.eye(len(matrix)) - 0.5 * matrix), state.ravel())
