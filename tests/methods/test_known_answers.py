"""Every method against closed forms, published values and the true answers of the reference networks."""

import numpy as np
import pytest
from helpers import EQUATIONS, birth_death, lone, paper_example, reference_cases, scores, steps
from numpy.testing import assert_allclose

import qnats


def test_mm25_as_published_by_octave():
    node = qnats.analyze(lone(50, servers=2, capacity=5, service_rate=2, arrivals=3), times=[50])["a"]
    # The published digits are cut off, not rounded, as detailed balance below confirms.
    assert [int(each * 1e6) for each in (node.p_loss[0], node.wait_mean[0])] == [85113, 230857]
    assert node.mean[0] == pytest.approx(2.00595, abs=5e-6)
    assert_allclose(node.distribution[0], birth_death(3, 2, 2, 5), atol=1e-8)


def test_erlang_c_as_published_by_pyworkforce():
    nodes = {"agents": {"servers": 14, "service_time": "3 min", "arrivals": "100 per 30 min"}}
    node = qnats.analyze(qnats.Network(time_unit="minute", horizon=900, nodes=nodes), times=[900], wait_target="20 s")[
        "agents"
    ]
    assert (node.p_wait[0], node.service_level[0]) == pytest.approx((0.174132, 0.888350), abs=5e-7)
    assert node.wait_quantile(0.95)[0] == pytest.approx(np.log(0.174132 / 0.05) / (4 / 3), rel=1e-4)
    assert node.wait_quantile(0.8)[0] == 0


@pytest.mark.parametrize(
    ("patience", "published"),
    [(1, ["0.4083", "0.0499", "5.092", "0.7986"]), (4, ["0.226", "0.0364", "14.84", "0.469"])],
)
def test_erlang_a_as_published_by_whitt(patience, published):
    network = lone(100, servers=100, capacity=300, arrivals=102, patience=patience)
    node = qnats.analyze(network, times=[100], wait_target=0.1)["a"]
    values = [
        1 - node.p_wait[0],
        node.p_abandon[0],
        node.queue_mean[0],
        node.service_level[0] / (1 - node.p_abandon[0]),
    ]
    assert [
        f"{value:.{len(text.partition('.')[2])}f}" for value, text in zip(values, published, strict=True)
    ] == published


@pytest.mark.parametrize("method", ["decomposition", "covariance"])
def test_jackson_network_of_bolch(method):
    nodes = {
        1: {"service_time": 0.04, "routes": {2: 0.5, 3: 0.5}},
        2: {"service_time": 0.03, "routes": {1: 1}},
        3: {"service_time": 0.06, "routes": {1: 0.6}},
        4: {"service_time": 0.05, "routes": {1: 1}, "arrivals": 4},
    }
    result = qnats.analyze(qnats.Network(horizon=250, nodes=nodes), method, times=[250])
    assert_allclose([result[name].mean[0] for name in nodes], [4, 3 / 7, 1.5, 0.25], rtol=1e-3)


@pytest.mark.parametrize("method", EQUATIONS)
def test_unlimited_servers_in_series_are_poisson_at_all_times(method):
    first = {"servers": "inf", "service_rate": 1, "arrivals": "4 * (1 + sin(t))", "routes": {"b": 1}}
    result = qnats.analyze(
        qnats.Network(horizon=8, nodes={"a": first, "b": {"servers": "inf", "service_rate": 1}}), method
    )
    t, fade = result.times, np.exp(-result.times)
    upstream = 4 * (1 - fade) + 2 * (np.sin(t) - np.cos(t) + fade)
    downstream = 4 * (1 - fade - t * fade) + 2 * (fade + t * fade - np.cos(t))
    for node, mean in ((result["a"], upstream), (result["b"], downstream)):
        assert_allclose([node.mean, node.std**2], [mean, mean], atol=2e-4)
        assert not node.p_wait.any()


def test_nine_queues_in_series_as_simulated_by_whitt_and_you():
    nodes = {k: {"service_time": 0.6, "routes": {k + 1: 1}} for k in range(8)} | {8: {"service_time": 0.9}}
    nodes[0]["arrivals"] = {"rate": 1, "scv": 8}
    result = qnats.analyze(qnats.Network(horizon=8000, nodes=nodes), "covariance", times=[8000])
    assert_allclose(
        [node.wait_mean[0] for node in result.values()],
        [3.36, 2.32, 1.96, 1.77, 1.64, 1.56, 1.49, 1.44, 29.2],
        rtol=0.08,
    )


def test_arrivals_see_their_own_distribution():
    """E2/M/1 at load 1/2: the share that waits is the root of σ = (2 / (2 + 2 (1 - σ)))², not the load."""
    node = qnats.analyze(lone(200, service_rate=2, arrivals={"rate": 1, "scv": 0.5}), times=[200])["a"]
    sigma = (3 - np.sqrt(5)) / 2
    assert (node.p_wait[0], node.utilization[0], node.wait_mean[0]) == pytest.approx(
        (sigma, 0.5, sigma / (2 - 2 * sigma)), rel=1e-5
    )


def test_a_self_loop_is_a_slower_service_that_still_counts():
    node = qnats.analyze(lone(200, service_rate=4, arrivals=1, routes={"a": 0.5}), times=[200])["a"]
    values = node.mean[0], node.arrival_rate[0], node.departure_rate[0], node.p_wait[0], node.wait_mean[0]
    assert values == pytest.approx((1, 2, 2, 0.5, 0.25), rel=1e-5)


def test_waits_use_the_servers_that_come_later():
    network = lone(6, servers=steps([0, 4], [0, "inf"]), arrivals=1, abandonment_rate=0.5)
    node = qnats.analyze(network, times=[1, 3, 3.5, 4], wait_target=1)["a"]
    stays = np.exp(-0.5 * np.array([3, 1, 0.5, 0]))
    assert_allclose(
        [node.p_abandon, node.wait_mean, node.service_level],
        [1 - stays, 2 * (1 - stays), stays * [0, 1, 1, 1]],
        atol=1e-5,
    )
    assert_allclose(node.wait_quantile(0.5), [2 * np.log(2), 1, 0.5, 0], atol=1e-4)


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_the_wait_is_endless_when_no_server_ever_comes(method):
    node = qnats.analyze(lone(4, servers=steps([0, 2], [50, 0]), arrivals=1), method, times=[1, 3], wait_target=1)["a"]
    assert (node.wait_mean.tolist(), node.wait_quantile(0.5).tolist(), node.service_level.tolist()) == (
        [0, np.inf],
        [0, np.inf],
        [1, 0],
    )


@pytest.mark.parametrize(
    ("method", "median", "worst"),
    [("decomposition", [0.025, 0.05], [0.12, 0.21]), ("covariance", [0.005, 0.008], [0.025, 0.07])],
)
def test_accuracy_on_the_reference_networks(method, median, worst):
    errors = [scores(*case, method) for case in reference_cases()]
    assert (np.median(errors, axis=0) <= median).all()
    assert (np.max(errors, axis=0) <= worst).all()


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize(("method", "limits"), [("exact", [1e-4, 1e-4]), ("covariance", [0.003, 0.01])])
def test_accuracy_on_the_papers_examples(number, method, limits):
    assert (scores(*paper_example(number), method) <= limits).all()
