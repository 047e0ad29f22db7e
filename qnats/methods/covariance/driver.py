"""The covariance method as a plugin part, with the estimate of its work."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import networkx as nx
import numpy as np
from pydantic import Field

from qnats.arrays import Floats
from qnats.contract.parts import Method, PhaseFitter
from qnats.contract.problem import Problem, Solution
from qnats.contract.registry import build_part
from qnats.contract.support import check_support
from qnats.errors import TooLargeError, located
from qnats.kernels.stepping import STABLE, STAGES
from qnats.methods.common.coupling import coupling_warnings
from qnats.methods.common.joint import Progress, explicit_steps, likely_levels, solve_parts
from qnats.methods.common.threads import in_order
from qnats.methods.covariance.assembly import spill_graph
from qnats.methods.covariance.branches import MOST_PHASES
from qnats.methods.covariance.layout import MOST_RAMPS
from qnats.methods.covariance.mixture import mixed, mixed_covariances
from qnats.methods.covariance.system import System
from qnats.methods.covariance.trust import doubt
from qnats.methods.covariance.variants import Fits, days, variants
from qnats.queues.graph import subnetwork
from qnats.queues.station import FEATURES, Station
from qnats.results.trace import NodeTrace

MAX_NODES = 400  # in one connected part
MAX_WORK = 1e12

NOTABLE_MISFIT = 0.06

_NOTABLE_CLAMP = 0.1
_QUICK = 1.5e9  # work of about a second, within which more conditioning is free


class Covariance(Method):
    """Each node's whole distribution, coupled to the others by covariances. There is nothing to tune."""

    name: ClassVar[str] = "covariance"
    supports: ClassVar[Collection[str]] = (
        "service_distribution",
        "shift_end",
        "balk",
        "on_abandon",
        "overflow",
        "demand_cv",
    )

    environments: Annotated[int, Field(ge=1, le=64)] | None = None
    """The most joint phases of bursty sources to condition on. By default from 1 to 8, as time allows."""
    phase_fitter: Any = "branches"
    """What fits phases to a service time that is not exponential: its name, class or instance."""
    phase_fitter_options: dict[str, Any] = Field(default_factory=dict)
    """That fitter's options."""

    def _fits(self) -> Fits:
        with located("phase_fitter"):
            return Fits(build_part(PhaseFitter, self.phase_fitter, self.phase_fitter_options))

    def validate_for(self, problem: Problem) -> None:
        self._fits()
        _check_loops(problem)
        if (nodes := max(map(len, problem.parts))) > MAX_NODES:
            raise TooLargeError(f"covariance takes up to {MAX_NODES} connected nodes, not {nodes:,}. Use decomposition")
        if (work := estimated_work(problem)) > MAX_WORK:
            raise TooLargeError(
                f"covariance would take about {work:.2g} operations, past its limit of {MAX_WORK:g}, since its steps "
                "follow the fastest node. Use decomposition"
            )

    def run(self, problem: Problem) -> Solution:
        check_support(self, problem)
        _check_loops(problem)
        conditioned, clamped, fits = set[int](), np.zeros(len(problem.stations)), self._fits()

        def solve(part: list[int], progress: Progress) -> tuple[list[NodeTrace], Floats]:
            environments, steps = self.environments or _environments(problem, part), _steps(problem, part)
            weights, runs = zip(
                *variants(subnetwork(problem.stations, part), fits, problem.fluid.level[part].max()), strict=True
            )

            def run(number: int) -> tuple[list[NodeTrace], Floats]:
                system = System(runs[number], problem.times, environments)
                most_steps = 100 * steps * max(len(each.stages) for each in runs[number])
                answer = system.solve(
                    lambda done: progress((number + done) / len(runs)), most_steps, problem.wait_targets
                )
                conditioned.update(part[node] for node in system.sources.conditioned)
                clamped[part] = np.maximum(clamped[part], system.clamped)
                return answer

            traces, matrices = zip(*in_order(run, range(len(runs)), min(problem.workers, len(runs))), strict=True)
            if len(runs) == 1:
                return traces[0], matrices[0]
            shares = np.array(weights)
            return [mixed(each, shares) for each in zip(*traces, strict=True)], mixed_covariances(
                matrices, traces, shares
            )

        solution, names = solve_parts(problem, solve), list(problem.network.nodes)
        warning = (
            f"At some moment {clamped.max():.0%} of the arrivals at {names[clamped.argmax()]!r} had to be moved to "
            "keep their rate within bounds, so the result is rougher than usual. Try `qnats check`"
        )
        details: dict[str, Any] = {
            "conditioned_on": [names[node] for node in sorted(conditioned)],
            "clamped": float(clamped.max()),
        }
        if reports := {each.name: fits.report(each) for each in problem.stations if each.work}:
            details["fits"] = reports
        if cause := doubt(problem, solution.nodes, reports):
            details["doubt"] = cause
        rough = "10% or more, and service levels by 0.1" if problem.features else "5%"
        doubted = f"As {cause}, means and standard deviations may be off by {rough}. Use simulate, or `qnats check`"
        return replace(
            solution,
            details=details,
            warnings=[
                *(coupling_warnings(problem) or [doubted] * bool(cause)),
                *_fit_warnings(reports),
                *[warning] * bool(clamped.max() > _NOTABLE_CLAMP),
            ],
        )


def estimated_work(problem: Problem) -> float:
    """Roughly the arithmetic operations, or nanoseconds, that the method needs without conditioning."""
    return sum(_work(problem, part) for part in problem.parts if len(part) > 1 or problem.stations[part[0]].features)


def _environments(problem: Problem, part: list[int]) -> int:
    """As many as cost little; and two even at a cost, where a few sources drive the whole network."""
    sources = sum(not problem.stations[node].source.is_silent for node in part)
    return int(np.clip(_QUICK / _work(problem, part), 2 if sources <= 4 else 1, 8))


def _stages(station: Station) -> float:
    """Roughly, without fitting them."""
    return 1 if station.work is None else float(np.clip(1 / max(station.work.scv, 1e-3), 6, MOST_PHASES))


def _steps(problem: Problem, part: list[int]) -> float:
    fluid, staged = problem.fluid, [node for node in part if problem.stations[node].work]
    ageing = [_stages(problem.stations[node]) * fluid.service_rate[node] @ np.diff(fluid.times) for node in staged]
    return explicit_steps(problem, part, np.max) + max(ageing, default=0) / STABLE


def _work(problem: Problem, part: list[int]) -> float:
    stations, levels = [problem.stations[node] for node in part], problem.fluid.level[part].max(axis=1)
    widths = np.minimum(likely_levels(problem, part), 60 + 14 * np.sqrt(levels))
    cells = widths @ [each.source.phases * (1 + _stages(each)) / 2 for each in stations]
    runs = len(days(max(each.demand_cv for each in stations), levels.max())) * (
        1 + (max(map(_stages, stations)) == MOST_PHASES)
    )
    return float(
        runs * STAGES * _steps(problem, part) * (3000 * len(part) + 12 * cells + 3 * (MOST_RAMPS * len(part)) ** 2)
    )


def _check_loops(problem: Problem) -> None:
    for station in problem.stations:
        for feature in {"balk", "shift_end"} & set(station.features) if station.self_loop else ():
            raise TooLargeError(
                f"covariance does not support {FEATURES[feature]} at a node that routes to itself. Use the method "
                "simulate",
                ("nodes", station.name),
            )
    if {"on_abandon", "overflow"} & set(problem.features):
        for cycle in nx.simple_cycles(spill_graph(problem.stations)):
            raise TooLargeError(
                "covariance does not support a cycle made only of `on_abandon` and `on_full` routes. "
                "Use the method simulate",
                ("nodes", problem.stations[cycle[0]].name),
            )


def _fit_warnings(reports: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    poor = {name: each for name, each in reports.items() if each["misfit"] > NOTABLE_MISFIT}
    for name, each in list(poor.items())[:5]:
        yield (
            f"The {each['phases']} phases that stand for the service at {name!r} miss its shape by "
            f"{each['misfit']:.0%} of its mean, with an scv of {each['fitted_scv']:.3g} for {each['scv']:.3g}. "
            "Try `qnats check`"
        )
