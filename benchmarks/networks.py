"""The large networks that the benchmarks run."""

import networkx as nx
import numpy as np

import qnats


def binary_tree(nodes, horizon=24, capacity=50, seed=0):
    """One to five servers at load 0.8, and 10 customers per unit of time through each node.

    Half of them come from its parent, and half from outside.
    """
    random, graph = np.random.default_rng(seed), nx.full_rary_tree(2, nodes, nx.DiGraph)
    nx.set_edge_attributes(graph, 0.5, "probability")
    for node, attributes in graph.nodes.items():
        servers, swing, shift = int(random.integers(1, 6)), random.uniform(0.2, 0.5), random.uniform(0, 6)
        rate = f"{5 if node else 10} * (1 + {swing:.2f} * sin(0.26 * t + {shift:.2f}))"
        arrivals = {"rate": rate, "scv": float(random.choice([0.25, 1, 4]))}
        attributes.update(servers=servers, capacity=capacity, service_rate=12.5 / servers, arrivals=arrivals)
    graph.graph["horizon"] = horizon
    return qnats.Network.from_networkx(graph)


def chain(nodes):
    described = {k: {"capacity": 50, "service_rate": 12.5, "routes": {k + 1: 0.9}, "arrivals": 1} for k in range(nodes)}
    described[0]["arrivals"], described[nodes - 1]["routes"] = {"rate": 10, "scv": 4}, {}
    return qnats.Network(horizon=24, nodes=described)


def bank_day():
    """A made-up day the size of a large bank's: 41,000 calls in 169 five-minute counts."""
    hours = np.arange(169) / 12
    shape = np.interp(hours, [0, 1, 2.5, 4, 8, 10, 12, 14.1], [90, 170, 385, 360, 310, 230, 120, 65])
    counts = np.random.default_rng(0).poisson(shape * 41_257 / shape.sum())
    calls = {"times": (np.arange(169) * 5).tolist(), "values": (counts / 5).tolist()}
    node = {"servers": 250, "service_time": 4, "patience": 5, "arrivals": calls}
    return qnats.Network(
        time_unit="minute", start="07:00", horizon=845, nodes={"agents": node}, analysis={"wait_target": "20 s"}
    )


def realistic_bank_day():
    """The same with lognormal calls, overtime, and a roster by the half hour."""
    plain = bank_day()
    rates = plain.stations[0].source.rate.averages(np.append(np.arange(0, 845, 30.0), 845))
    keys = {
        "servers": {"times": list(range(0, 845, 30)), "values": np.ceil(4 * rates + 2).tolist()},
        "service_time": {"mean": 4, "scv": 1.5, "distribution": "lognormal"},
        "shift_end": "finish",
    }
    return plain.with_nodes({"agents": keys})
