"""The equations of q(j, n): n present, and one busy server picked at random in the stage j of its service.

With b = min(n, s) busy, each of the others finishes at the rate μ u, where u = Σ_j q t_j / Σ_j q. A service that
ends is followed by a new one from α if someone waits, and otherwise one of the survivors is picked.
"""

from qnats.arrays import Floats, Record, Records
from qnats.kernels.compile import at, leaf

_TRACE = 1e-50  # of probability, spread over the stages so that an empty level has means too


@leaf
def stage_means(stages: Records, y: Floats, cell: int, width: int, present: Floats, hazard: Floats) -> None:
    """From the rows y[cell + j width], the probability of each level and its u, both from `cell` on."""
    for n in range(width):
        present[at(cell + n)] = hazard[at(cell + n)] = _TRACE
    for j in range(len(stages)):
        row, ending = cell + j * width, stages[j].ending
        for n in range(width):
            q = max(y[at(row + n)], 0.0)
            present[at(cell + n)] += q
            hazard[at(cell + n)] += q * ending
    for n in range(width):
        hazard[at(cell + n)] /= present[at(cell + n)]


@leaf
def serve(
    stages: Records,
    steps: Records,
    rates: Record,
    y: Floats,
    out: Floats,
    h: float,
    cell: int,
    width: int,
    first: int,
    leaving: float,
    present: Floats,
    hazard: Floats,
) -> float:
    """Add h times the terms of service and abandonment at the levels from `first` on. Returns their highest rate.

    `rates` has the lowest level, the servers, μ and θ. The level before `first` only receives.
    """
    lowest, servers, mu, theta, fastest = rates.lowest, rates.servers, rates.mu * (rates.servers > 0), rates.theta, 0.0
    for j in range(len(stages)):
        row, fresh, ageing = cell + j * width, stages[j].initial, h * mu * stages[j].leaving
        fastest = max(fastest, mu * stages[j].leaving)
        for n in range(first, width):
            level, q = float(lowest + n), y[at(row + n)]
            others = leaving * mu * max(min(level, servers) - 1, 0.0) * hazard[at(cell + n)]
            ends = h * mu * hazard[at(cell + n)] * present[at(cell + n)]
            out[at(row + n)] += (1 - leaving) * ends * fresh - (
                h * (others + theta * max(level - servers, 0.0)) + ageing
            ) * q
        for n in range(first, width):
            level, q, u = float(lowest + n), y[at(row + n)], hazard[at(cell + n)]
            others = max(min(level, servers) - 1, 0.0) * q
            picked = fresh * present[at(cell + n)] if level > servers or level == 1 else q
            out[at(row + n - 1)] += h * (leaving * mu * u * (others + picked) + theta * max(level - servers, 0.0) * q)
    for step in steps:
        origin, target, rate = cell + step.origin * width, cell + step.target * width, h * mu * step.rate
        for n in range(first, width):
            out[at(target + n)] += rate * y[at(origin + n)]
    others = 0.0
    for n in range(first, width):
        level = float(lowest + n)
        others = max(others, mu * (min(level, servers) - 1) * hazard[at(cell + n)] + theta * max(level - servers, 0.0))
    return float(fastest + others)


@leaf
def admit(stages: Records, node: Record, entering: Floats, accepted: Floats, out: Floats, h: float, cell: int) -> None:
    """Add h times the terms of arrivals. One who finds a free server is the picked one with probability 1 / (n + 1)."""
    width, free = node.width, int(min(max(node.servers - node.lowest, 0.0), node.width - 1))
    for j in range(len(stages)):
        row = cell + j * width
        for n in range(width - 1):
            out[at(row + n)] -= h * accepted[at(n)] * entering[at(row + n)]
        for n in range(width - 1):
            picked = 1 / (node.lowest + n + 1.0) if n < free else 0.0
            out[at(row + n + 1)] += h * accepted[at(n)] * (1 - picked) * entering[at(row + n)]
        for other in range(len(stages) if stages[j].initial > 0 else 0):
            origin, rate = cell + other * width, h * stages[j].initial
            for n in range(free):
                out[at(row + n + 1)] += rate / (node.lowest + n + 1.0) * entering[at(origin + n)]
