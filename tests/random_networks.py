"""Seeded random networks that use every feature of the model."""

import numpy as np

import qnats


def random_network(seed, nodes=None, small=False, spread=1.0):
    """`small` keeps it within reach of the exact method. Service rates span `spread` orders of magnitude."""
    random = np.random.default_rng(seed)
    count = nodes or int(random.integers(2, 4 if small else 16))
    horizon = float(random.choice([4, 8] if small else [8, 12, 24]))
    routing = _routing(random, count)
    outside = random.uniform(1, 4 if small else 12, count) * (random.random(count) < 0.25)
    outside[0] = random.uniform(2, 5 if small else 20)
    flows = np.linalg.solve(np.eye(count) - routing.T, outside)
    described = {}
    for i in range(count):
        node = _node(random, flows[i], horizon, small, spread)
        if outside[i]:
            node["arrivals"] = _arrivals(random, outside[i], horizon)
        node["routes"] = {f"n{j}": round(share, 3) for j, share in enumerate(routing[i]) if share}
        described[f"n{i}"] = node
    return qnats.Network(horizon=horizon, nodes=described)


def _routing(random, count):
    routing = np.zeros((count, count))
    for j in range(1, count):
        routing[random.integers(max(j - 3, 0), j), j] = random.uniform(0.3, 1)
    routing += random.uniform(0.1, 0.4, (count, count)) * (random.random((count, count)) < 0.5 / count)
    for i in range(count):
        most = 0.9 if routing[i, : i + 1].any() else random.choice([0.8, 0.99])
        routing[i] *= min(1.5, most / max(routing[i].sum(), 1e-9))
    return routing.round(3) * 0.995


def _varying(random, level, horizon, may_stop=False):
    form = random.integers(5)
    if form == 0:
        return float(level)
    if form <= 2:
        swing, speed, shift = random.uniform(0.1, 0.5), random.uniform(3, 12) / horizon, random.uniform(0, 6)
        return f"{level:.4g} * (1 + {swing:.2f} * sin({speed:.3f} * t + {shift:.2f}))"
    values = level * random.uniform(0.6, 1.4, 4)
    if may_stop and random.random() < 0.3:
        values[random.integers(4)] = 0
    return {
        "times": [horizon * k / 4 for k in range(4)],
        "values": values.tolist(),
        "interpolate": ["step", "linear"][form - 3],
    }


def _arrivals(random, rate, horizon):
    form = random.integers(8)
    if form == 0:
        return {
            "map": {
                "d0": [[-1.8 * rate, 0.1 * rate], [0.1 * rate, -0.4 * rate]],
                "d1": [[1.7 * rate, 0], [0, 0.3 * rate]],
            }
        }
    if form == 1:
        share = "0.5 + 0.2 * sin(t)"
        rates = [_varying(random, 2 * rate, horizon), 1.2 * rate]
        return {
            "phase_type": {"initial": [1, 0], "rates": rates, "transitions": [[0, share, f"1 - ({share})"], [0, 0, 1]]}
        }
    return {
        "rate": _varying(random, rate, horizon, may_stop=True),
        "scv": float(random.choice([0.25, 0.4, 1, 1, 2, 4, 8])),
    }


def _node(random, flow, horizon, small, spread):
    load, flow = random.uniform(0.5, 1.15), max(flow, 0.05)
    servers = int(random.integers(1, 4) if small else max(1, round(10 ** (random.uniform(-0.5, 1) * spread * 0.7))))
    if not small and random.random() < 0.15:
        load /= 10 ** random.uniform(0, spread / 2)
    node = {"servers": servers, "service_rate": _varying(random, flow / (servers * load), horizon)}
    if random.random() < 0.3:
        values = np.round(servers * random.uniform(0.6, 1.5, 3)) * (random.random(3) < 0.9)
        node["servers"] = {"times": [0, horizon / 3, horizon / 2], "values": [*values[:2].tolist(), max(values[2], 1)]}
    elif random.random() < 0.08:
        node["servers"] = "inf"
    if random.random() < (0.8 if small else 0.5):
        node["capacity"] = max(servers + int(random.choice([-1, 0, 3, 8] if small else [0, 5, 20, 50])), 1)
    if random.random() < 0.35:
        node["abandonment_rate"] = _varying(random, flow / servers * random.uniform(0.05, 1), horizon)
    if random.random() < 0.25:
        node["initial"] = int(random.integers(min(node.get("capacity", 99), 6 if small else 25) + 1))
    return node
