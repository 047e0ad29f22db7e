"""The covariance method as a plugin part, with the estimate of its work."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from qnats.arrays import Floats
from qnats.contract.parts import Method
from qnats.contract.problem import Problem, Solution
from qnats.contract.support import check_support
from qnats.errors import TooLargeError
from qnats.kernels.stepping import STAGES
from qnats.methods.common.coupling import coupling_warnings
from qnats.methods.common.joint import Progress, explicit_steps, likely_levels, solve_parts
from qnats.methods.covariance.layout import MOST_RAMPS
from qnats.methods.covariance.system import System
from qnats.queues.graph import subnetwork
from qnats.results.trace import NodeTrace

MAX_NODES = 400  # in one connected part
MAX_WORK = 1e12

_NOTABLE_CLAMP = 0.1
_QUICK = 1.5e9  # work of about a second, within which more conditioning is free


class Covariance(Method):
    """Each node's whole distribution, coupled to the others by covariances. There is nothing to tune."""

    name: ClassVar[str] = "covariance"

    environments: Annotated[int, Field(ge=1, le=64)] | None = None
    """The most joint phases of bursty sources to condition on. By default from 1 to 8, as time allows."""

    def validate_for(self, problem: Problem) -> None:
        if (nodes := max(map(len, problem.parts))) > MAX_NODES:
            raise TooLargeError(f"covariance takes up to {MAX_NODES} connected nodes, not {nodes:,}. Use decomposition")
        if (work := estimated_work(problem)) > MAX_WORK:
            raise TooLargeError(
                f"covariance would take about {work:.2g} operations, past its limit of {MAX_WORK:g}, since its steps "
                "follow the fastest node. Use decomposition"
            )

    def run(self, problem: Problem) -> Solution:
        check_support(self, problem)
        conditioned, clamped = set[int](), np.zeros(len(problem.stations))

        def solve(part: list[int], progress: Progress) -> tuple[list[NodeTrace], Floats]:
            environments = self.environments or _environments(problem, part)
            system = System(subnetwork(problem.stations, part), problem.times, environments)
            answer = system.solve(progress, most_steps=100 * _steps(problem, part))
            conditioned.update(part[node] for node in system.sources.conditioned)
            clamped[part] = system.clamped
            return answer

        solution, names = solve_parts(problem, solve), list(problem.network.nodes)
        warning = (
            f"At some moment {clamped.max():.0%} of the arrivals at {names[clamped.argmax()]!r} had to be moved to "
            "keep "
            "their rate within bounds, so the result is rougher than usual. Try `qnats check`"
        )
        details = {"conditioned_on": [names[node] for node in sorted(conditioned)], "clamped": float(clamped.max())}
        return replace(
            solution,
            details=details,
            warnings=[*coupling_warnings(problem), *[warning] * bool(clamped.max() > _NOTABLE_CLAMP)],
        )


def estimated_work(problem: Problem) -> float:
    """Roughly the arithmetic operations, or nanoseconds, that the method needs without conditioning."""
    return sum(_work(problem, part) for part in problem.parts if len(part) > 1)


def _environments(problem: Problem, part: list[int]) -> int:
    """As many as cost little; and two even at a cost, where a few sources drive the whole network."""
    sources = sum(not problem.stations[node].source.is_silent for node in part)
    return int(np.clip(_QUICK / _work(problem, part), 2 if sources <= 4 else 1, 8))


def _steps(problem: Problem, part: list[int]) -> float:
    return explicit_steps(problem, part, np.max)


def _work(problem: Problem, part: list[int]) -> float:
    widths = np.minimum(likely_levels(problem, part), 60 + 14 * np.sqrt(problem.fluid.level[part].max(axis=1)))
    cells = sum(width * problem.stations[node].source.phases for node, width in zip(part, widths, strict=True))
    return float(STAGES * _steps(problem, part) * (3000 * len(part) + 12 * cells + 3 * (MOST_RAMPS * len(part)) ** 2))
