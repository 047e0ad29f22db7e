"""What exact refuses."""

import pytest

import qnats


def test_exact_refuses_a_large_network_and_names_the_others():
    nodes = {k: {"service_rate": 2, "capacity": 99, "arrivals": 1, "routes": {(k + 1) % 6: 0.4}} for k in range(6)}
    with pytest.raises(qnats.TooLargeError, match=r"1,000,000,000,000 states.*covariance, decomposition or simulate"):
        qnats.analyze(qnats.Network(horizon=100, nodes=nodes), "exact")
