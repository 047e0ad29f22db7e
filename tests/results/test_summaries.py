"""Summaries and totals."""

import pytest
from helpers import lone, steps, tandem
from numpy.testing import assert_allclose

import qnats


def test_summaries_weight_by_arrivals():
    network = lone(2, servers=steps([0, 1], [0, "inf"]), arrivals=steps([0, 1], [9, 1]))
    whole, halves = qnats.analyze(network).summary().iloc[0], qnats.analyze(network).summary(1)
    assert (whole.arrivals, whole.p_wait, whole.wait_mean) == pytest.approx((10, 0.9, 0.45), rel=1e-4)
    assert_allclose(halves["p_wait"], [1, 0], atol=1e-9)


def test_time_in_the_network_is_the_sum_of_the_stays():
    assert qnats.analyze(tandem(3000)).totals.time_in_network == pytest.approx(2, rel=0.01)


def test_those_on_a_self_loop_count_among_the_customers():
    summary = qnats.analyze(lone(30, initial=8, arrivals=0.05, routes={"a": 0.5}, service_rate=4)).summary().iloc[0]
    assert summary.wait_mean * summary.arrivals == pytest.approx(30 * summary.queue_mean - 28 / 4, rel=0.01)


def test_a_figure_from_one_customer_has_a_large_error():
    summary = qnats.analyze(lone(40, arrivals=0.01), "simulate", replications=30).summary(1, errors=True)
    lonely = summary[(summary["arrivals"] * 30).round() == 1]
    assert len(lonely)
    assert (lonely["p_wait_se"] == 0.5).all()
