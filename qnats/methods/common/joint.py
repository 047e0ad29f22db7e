"""What the methods that integrate a connected network as one system have in common."""

from collections.abc import Callable

import numpy as np

from qnats.arrays import Floats
from qnats.contract.problem import Problem, Solution, no_progress
from qnats.errors import located
from qnats.kernels.stepping import STABLE
from qnats.methods.common.backlog import deep_from, solve_backlog
from qnats.methods.common.solver import solve_alone
from qnats.methods.common.threads import in_order
from qnats.queues.source import Source
from qnats.queues.station import Station
from qnats.results.findings import Covariances
from qnats.results.node_result import NodeResult
from qnats.results.trace import NodeTrace

Progress = Callable[[float], None]


def solve_parts(problem: Problem, solve: Callable[[list[int], Progress], tuple[list[NodeTrace], Floats]]) -> Solution:
    """Solve plain lone nodes exactly, and each other part by `solve`, which gives traces and covariances."""
    parts, stations = problem.parts, problem.stations

    def job(part: list[int]) -> tuple[list[NodeResult], Covariances]:
        if len(part) > 1 or stations[part[0]].features:
            traces, matrix = solve(part, problem.progress if len(parts) == 1 else no_progress)
        else:
            with located("nodes", stations[part[0]].name):
                traces = [_solve_lone(stations[part[0]], problem.times)]
            matrix = traces[0].present.variance[:, None, None]
        kept = [problem.keep(index, trace) for index, trace in zip(part, traces, strict=True)]
        return kept, Covariances(tuple(stations[index].name for index in part), matrix)

    nodes: dict[int, NodeResult] = {}
    groups = []
    for part, (kept, group) in zip(parts, in_order(job, parts, min(problem.workers, len(parts))), strict=True):
        nodes.update(zip(part, kept, strict=True))
        groups.append(group)
        problem.progress(len(nodes) / len(stations))
    return Solution([nodes[index] for index in range(len(stations))], covariances=groups)


def _solve_lone(station: Station, times: Floats) -> NodeTrace:
    first = deep_from(station, times)
    return (solve_backlog(station, times, first) if first else None) or solve_alone(station, times)


def likely_levels(problem: Problem, part: list[int]) -> Floats:
    """For each node, a rough number of levels that hold probability, counting from zero."""
    level = problem.fluid.level[part].max(axis=1)
    places = np.array([problem.stations[node].capacity + 1 for node in part])
    return np.asarray(np.minimum(level + 6 * np.sqrt(level) + 30, places))


def explicit_steps(problem: Problem, part: list[int], combine: Callable[..., Floats], most: float = np.inf) -> float:
    """About how many explicit steps it takes, where `combine` makes the system's fastest rate from its nodes'.

    No node holds over `most` customers.
    """
    fluid, levels = problem.fluid, np.minimum(likely_levels(problem, part), most)[:, None]
    busy = np.minimum(levels, fluid.servers[part])
    rates = fluid.arrivals[part] + busy * fluid.service_rate[part] + (levels - busy) * fluid.abandonment_rate[part]
    middles = (fluid.times[1:] + fluid.times[:-1]) / 2
    rates += [_phase_rate(problem.stations[node].source, middles) for node in part]
    return float(combine(rates, axis=0) @ np.diff(fluid.times) / STABLE + len(problem.times))


def _phase_rate(source: Source, times: Floats) -> Floats:
    rates = np.zeros((source.phases, len(times)))
    if source.phases > 1:
        values = np.array([curve(times) for curve in source.curves])
        np.add.at(rates, source.moves[:, 0], source.weights[:, None] * values[source.moves[:, 3]])
    return np.asarray(rates.max(axis=0))
