"""The default method: the most accurate one that is still quick."""

from dataclasses import replace
from typing import ClassVar

from qnats.contract.parts import Method
from qnats.contract.problem import Problem, Solution
from qnats.errors import NumericalError
from qnats.methods.covariance.method import Covariance, estimated_work
from qnats.methods.decomposition.orchestrator import Decomposition
from qnats.methods.exact.method import Exact

MOST_NODES = 60  # connected, for covariance
MOST_WORK = 8e9  # several seconds


class Auto(Decomposition):
    """Exact for unconnected nodes; covariance where it is quick; decomposition otherwise, or given its options."""

    name: ClassVar[str] = "auto"

    def run(self, problem: Problem) -> Solution:
        method, reason = self._choose(problem)
        try:
            return replace(method.run(problem), method=method.name, reason=reason)
        except NumericalError as error:
            if not isinstance(method, Covariance):
                raise
            solution = Decomposition().run(problem)
            warning = (
                f"Covariance failed ({error.problem.partition('. ')[0]}), so this is decomposition's rougher answer"
            )
            return replace(
                solution, method=Decomposition.name, reason="covariance failed", warnings=[warning, *solution.warnings]
            )

    def _choose(self, problem: Problem) -> tuple[Method, str]:
        options, largest = self.given(), max(map(len, problem.parts))
        if options:
            return Decomposition(**options), f"its option `{next(iter(options))}` was given"
        for name, node in problem.network.nodes.items():
            if any(each is not None for each in (node.fitter, node.fitter_options, node.solver, node.solver_options)):
                return Decomposition(), f"node {name!r} chooses its own fitter or solver"
        if largest == 1:
            return Exact(), "no route joins two nodes, so each can be solved exactly"
        if largest > MOST_NODES:
            return Decomposition(), f"{largest:,} connected nodes are too many for covariance to be quick"
        if estimated_work(problem) > MOST_WORK:
            return Decomposition(), "covariance would be slow here, with rates this high or a horizon this long"
        return Covariance(), f"it is the most accurate method that is quick for {largest} connected nodes"
