"""A node in plain numbers: the one definition of its states and transitions, which every method reads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnats.curves.approximate import combine
from qnats.curves.piecewise import Curve
from qnats.queues.source import Source

MAX_CUSTOMERS = 1_000_000
NO_CAPACITY = 2**53


@dataclass(frozen=True, eq=False)
class Station:
    """A node whose state is (phase of its outside arrivals, number n present).

    min(n, servers) customers are in service, each finishing at `service_rate`; the rest wait, each leaving at
    `abandonment_rate`. An arrival that finds n = capacity is lost. A finished customer rejoins this node with
    probability `self_loop`, or moves to the node with index j with probability `routes[j]`.
    """

    name: str
    servers: Curve
    service_rate: Curve
    abandonment_rate: Curve
    capacity: int
    initial: int
    source: Source
    self_loop: float
    routes: dict[int, float]

    @property
    def exit_share(self) -> float:
        """The probability that a finished customer leaves the network."""
        rest = 1 - self.self_loop - sum(self.routes.values())
        return rest if rest > 1e-14 else 0.0  # thirds that sum to 1 but for rounding let nobody out

    @cached_property
    def full_rate(self) -> Curve:
        """The rate of completions while every server is busy."""
        return combine(np.multiply, self.servers, self.service_rate)

    @property
    def curves(self) -> tuple[Curve, ...]:
        """Every function of time, in the order that kernels expect."""
        return (self.servers, self.service_rate, self.abandonment_rate, *self.source.curves)
