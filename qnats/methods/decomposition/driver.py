"""The decomposition method: walk the network from its sources down, independent branches side by side."""

import threading
from collections import defaultdict
from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from qnats.contract.parts import Fitter, Method, Solver, Splitting, Superposition
from qnats.contract.problem import Problem, Solution
from qnats.contract.registry import build_part, part_class
from qnats.contract.support import check_support
from qnats.errors import QnatsError, located
from qnats.methods.common.coupling import coupling_warnings
from qnats.methods.common.threads import in_order
from qnats.methods.decomposition.cycles import MAX_SWEEPS, onward_share, solve_cycle
from qnats.methods.decomposition.intervals import choose_intervals
from qnats.methods.decomposition.pipeline import Pipeline, Span, Turn
from qnats.model.node import Node
from qnats.results.moments import CountMoments, Stages
from qnats.results.node_result import NodeResult
from qnats.validation import Amount

_NOTABLE_MISS = 0.02


class Decomposition(Method):
    """Nasr and Taaffe's method: each node alone, fed by a process fitted to the moments of its inflows."""

    name: ClassVar[str] = "decomposition"
    supports: ClassVar[Collection[str]] = ("service_distribution", "patience_distribution", "shift_end", "balk")

    smi: Amount | None = None
    """The length of a second-moment interval. By default it follows the network's pace."""
    fmi: Amount | None = None
    """The length of a first-moment interval. By default it follows the inputs."""
    fitter: Any = "meco"
    """The fitter's name, class or instance."""
    fitter_options: dict[str, Any] = Field(default_factory=dict)
    """The fitter's options."""
    solver: Any = "moments"
    """The departure-moment solver."""
    solver_options: dict[str, Any] = Field(default_factory=dict)
    """The solver's options."""
    superposition: Any = "independent"
    """The rule for merging streams."""
    superposition_options: dict[str, Any] = Field(default_factory=dict)
    """That rule's options."""
    splitting: Any = "markov"
    """The rule for splitting a stream."""
    splitting_options: dict[str, Any] = Field(default_factory=dict)
    """That rule's options."""

    def validate_for(self, problem: Problem) -> None:
        self._lengths(problem)
        self._parts()
        for name, node in problem.network.nodes.items():
            with located("nodes", name):
                self._own_parts(node)

    def solver_for(self, node: Node) -> Solver | None:
        solver: Solver = (self._parts() | self._own_parts(node))["solver"]
        return solver

    def run(self, problem: Problem) -> Solution:
        check_support(self, problem)
        shared, stations = self._parts(), problem.stations
        pipelines = [
            Pipeline(station, **(shared | self._own_parts(node)), smooths=self.fmi is None)
            for station, node in zip(stations, problem.network.nodes.values(), strict=True)
        ]
        fed = sorted({target for station in stations for target in station.routes})
        times, cuts = choose_intervals(problem.fluid, fed, *self._lengths(problem))
        walk = _Walk(problem, pipelines, Span(times, cuts, problem.times))
        components = problem.components
        for done, _ in enumerate(
            in_order(walk.solve, components, problem.workers if len(components) > 3 else 1, lead=64)
        ):
            problem.progress((done + 1) / len(components))
        return Solution(
            [walk.nodes[index] for index in range(len(stations))],
            [*coupling_warnings(problem), *walk.warnings()],
            {"smis": len(cuts) - 1, "fmis": len(times) - 1},
            {stations[index].name: walk.stages[index] for index in range(len(stations)) if problem.keeps(index)},
        )

    def _lengths(self, problem: Problem) -> tuple[float | None, float | None]:
        def length(key: str) -> float | None:
            with located(key):
                return (
                    None if getattr(self, key) is None else problem.network.clock.positive_duration(getattr(self, key))
                )

        smi, fmi = length("smi"), length("fmi")
        if smi and fmi and fmi > smi:
            raise QnatsError(f"{self.fmi} is longer than the smi of {self.smi}. Shorten it", ("fmi",))
        return smi, fmi

    def _parts(self) -> dict[str, Any]:
        kinds = (Fitter, Solver, Superposition, Splitting)
        return {
            kind.kind: _built(kind, getattr(self, kind.kind), getattr(self, f"{kind.kind}_options")) for kind in kinds
        }

    def _own_parts(self, node: Node) -> dict[str, Any]:
        parts = {}
        for kind in (Fitter, Solver):
            choice, options = getattr(node, kind.kind), getattr(node, f"{kind.kind}_options")
            if choice is not None:
                parts[kind.kind] = _built(kind, choice, options)
            elif options is not None:
                parts[kind.kind] = _built(
                    kind, getattr(self, kind.kind), getattr(self, f"{kind.kind}_options") | options
                )
        return parts


def _built(kind: Any, choice: object, options: dict[str, Any] | None) -> Any:
    with located(kind.kind):
        part_class(kind, choice)
    with located(f"{kind.kind}_options"):
        return build_part(kind, choice, options)


class _Walk:
    """The state of one run. A component's thread waits for those that feed it."""

    def __init__(self, problem: Problem, pipelines: list[Pipeline], span: Span) -> None:
        self._problem, self._pipelines, self._span = problem, pipelines, span
        self._feeders: dict[int, list[int]] = defaultdict(list)
        for index, station in enumerate(problem.stations):
            for target in station.routes:
                self._feeders[target].append(index)
        self._solved = [threading.Event() for _ in pipelines]
        self._notes: dict[int, list[str]] = {}
        self.nodes: dict[int, NodeResult] = {}
        self.stages: dict[int, Stages] = {}

    def solve(self, component: list[int]) -> None:
        try:
            inflows = {node: self._inflows(node, component) for node in component}
            if len(component) == 1:
                pipeline, routed = self._pipelines[component[0]], inflows[component[0]]
                arrivals = pipeline.merge(pipeline.outside(self._span) + routed) if routed else None
                self._record(component[0], pipeline.take_turn(self._span, arrivals), ())
                return
            pipelines = {node: self._pipelines[node] for node in component}
            given = {node: pipelines[node].outside(self._span) + inflows[node] for node in component}
            turns, sweeps = solve_cycle(pipelines, given, self._span)
            for node, turn in turns.items():
                self._record(node, turn, sweeps)
        finally:
            for node in component:
                self._solved[node].set()

    def _inflows(self, node: int, component: list[int]) -> list[CountMoments]:
        streams = []
        for feeder in self._feeders.get(node, ()):
            if feeder not in component:
                self._solved[feeder].wait()
                departures = self.stages[feeder].departures
                if departures is not None and departures.means.any():
                    streams.append(
                        self._pipelines[node].inflow(departures, onward_share(self._pipelines[feeder], node))
                    )
        return streams

    def _record(self, node: int, turn: Turn, sweeps: tuple[int, ...]) -> None:
        self.stages[node] = Stages(turn.arrivals, turn.parameters, turn.misses, turn.solution.departures, sweeps)
        self.nodes[node] = self._problem.keep(node, turn.solution.trace)
        if notes := [
            *turn.solution.warnings,
            *["its cycle did not settle, so its flows are approximate"] * (MAX_SWEEPS in sweeps),
        ]:
            self._notes[node] = notes

    def warnings(self) -> list[str]:
        names = [station.name for station in self._problem.stations]
        notes = [f"Node {names[node]!r}: {note}" for node in sorted(self._notes) for note in self._notes[node]]
        misses = {node: np.abs(stages.misses) for node, stages in sorted(self.stages.items()) if stages.misses}
        if missed := {node: each for node, each in misses.items() if each.max() > _NOTABLE_MISS}:
            worst = max(missed, key=lambda node: missed[node].max())
            start = self._problem.network.clock.label(self._span.times[self._span.cuts[missed[worst].argmax()]])
            notes.append(
                f"The fitter {self._pipelines[worst].fitter.name!r} could not match the variance of the arrivals at "
                f"{len(missed)} of {len(names)} nodes, and took the nearest fit. The worst miss is "
                f"{missed[worst].max():.0%}, at {names[worst]!r} from {start}"
            )
        return notes
