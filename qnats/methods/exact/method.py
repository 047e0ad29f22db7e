"""The exact method as a plugin part, with its limits."""

import math
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from qnats.arrays import Floats
from qnats.contract.parts import Method
from qnats.contract.problem import Problem, Solution
from qnats.errors import TooLargeError
from qnats.methods.decomposition.solver import solve_alone
from qnats.methods.exact.march import March
from qnats.methods.joint import Progress, explicit_steps, solve_parts
from qnats.model.curve import Curve
from qnats.model.source import Source
from qnats.model.station import NO_CAPACITY
from qnats.numerics.advance import implicit_cost
from qnats.numerics.graph import subnetwork
from qnats.numerics.stepping import STAGES
from qnats.results.trace import NodeTrace

_OTHERS = "Use covariance, decomposition or simulate"


class Exact(Method):
    """The joint forward equations of the whole network. They grow as the product of the nodes' sizes."""

    name: ClassVar[str] = "exact"

    max_states: Annotated[float, Field(gt=0)] = 4e6
    """The most joint states of a connected network; each takes about 150 bytes."""
    max_work: Annotated[float, Field(gt=0)] = 1e11
    """The most updates of a state; each takes a nanosecond or two."""

    def validate_for(self, problem: Problem) -> None:
        for part in problem.parts:
            if len(part) > 1:
                self._checked_tops(problem, part)

    def run(self, problem: Problem) -> Solution:
        states = [0]

        def solve(part: list[int], progress: Progress) -> tuple[list[NodeTrace], Floats]:
            tops = self._checked_tops(problem, part)
            order, stations = list(tops), problem.stations
            # Cut-offs start low and rise as needed, so that the early, emptier hours cost less.
            first_tops = [min(top, max(stations[node].initial + 8, top // 4)) for node, top in tops.items()]
            march = March(subnetwork(stations, order), first_tops, lambda count: self._allow(count / 2))
            traces, covariances = march.solve(problem.times, progress)
            states.append(march.most_states)
            back = [order.index(node) for node in part]
            return [traces[index] for index in back], covariances[:, back][:, :, back]

        return replace(solve_parts(problem, solve), details={"joint_states": max(states)})

    def _allow(self, states: float, qualifier: str = "over") -> None:
        if states > self.max_states:
            raise TooLargeError(
                f"exact needs {qualifier} {_count(states)} states; its limit is {_count(self.max_states)}. {_OTHERS}"
            )

    def _checked_tops(self, problem: Problem, part: list[int]) -> dict[int, int]:
        """The highest level that each node is likely to reach, longest first, if that is within the limits."""
        stations, fluid = problem.stations, problem.fluid
        phases = math.prod(stations[node].source.phases for node in part)
        full = phases * math.prod(stations[node].capacity + 1 for node in part)
        is_bounded = all(stations[node].capacity < NO_CAPACITY for node in part)
        least = [
            min(stations[node].capacity, int(fluid.level[node].max()) + 2 * bool(fluid.arrivals[node].any()))
            for node in part
        ]
        states: float = phases * math.prod(top + 1 for top in sorted(least)[:-1])
        if states <= self.max_states:
            tops = dict(sorted(((node, _likely_top(problem, node)) for node in part), key=lambda pair: -pair[1]))
            states = phases * math.prod(top + 1 for top in tops.values())
        if states > self.max_states:
            self._allow(*((full, "up to") if is_bounded else (states, "an estimated")))
        rows = int(states) // (max(tops.values()) + 1)
        steps = min(explicit_steps(problem, part, np.sum), 5 * len(problem.times) * implicit_cost(rows))
        if (work := STAGES * states * steps) > self.max_work:
            raise TooLargeError(
                f"exact needs about {_count(states)} states and {work:.2g} updates of them; its limit is "
                f"{self.max_work:g} updates. {_OTHERS}"
            )
        return tops


def _likely_top(problem: Problem, node: int) -> int:
    """How full a node gets if it is fed by Poisson arrivals at the fluid's rate, with a margin."""
    station, fluid = problem.stations[node], problem.fluid
    source = Source.renewal(Curve.lines(fluid.times, fluid.arrivals[node]), 1)
    alone = replace(station, source=source, routes={})
    return min(int(solve_alone(alone, fluid.times).present.quantile(1 - 1e-8).max()) + 2, station.capacity)


def _count(states: float) -> str:
    return f"{states:,.0f}" if states < 1e15 else f"10^{math.log10(states):.0f}"
