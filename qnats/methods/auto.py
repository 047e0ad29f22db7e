"""The default method: the most accurate one that is still quick."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

from qnats.contract.parts import Method
from qnats.contract.problem import Problem, Solution
from qnats.errors import NumericalError, TooLargeError
from qnats.methods.common.coupling import tight_coupling
from qnats.methods.covariance.driver import Covariance, estimated_work
from qnats.methods.decomposition.driver import Decomposition
from qnats.methods.exact.driver import Exact
from qnats.methods.simulate.batches import expected_events
from qnats.methods.simulate.driver import Simulate

MOST_NODES = 60  # connected, for covariance
MOST_WORK = 8e9  # several seconds

_QUICK_EXACT = {"max_states": 1e6, "max_work": 1.2e9}  # about a second
_QUICK_EVENTS = 4e7  # likewise
_REPLICATIONS = 1000, 100_000
_NOTABLE_NOISE = 0.012  # relative standard error


class Auto(Decomposition):
    """The most accurate method that is quick; or decomposition, given any of its options."""

    name: ClassVar[str] = "auto"

    def run(self, problem: Problem) -> Solution:
        failures = []
        for method, reason in self._candidates(problem):
            try:
                solution = method.run(problem)
            except (TooLargeError, NumericalError) as error:
                if isinstance(method, Decomposition) or max(map(len, problem.parts)) == 1:
                    raise
                if isinstance(method, Covariance):
                    cause = error.problem.partition(". ")[0]
                    failures.append(f"Covariance failed ({cause}), so this is decomposition's rougher answer")
                continue
            if (noise := solution.details.get("precision", 0)) > _NOTABLE_NOISE:
                failures.append(
                    f"The noisiest node's mean is only within about ±{2 * noise:.1%}. For more, choose the method "
                    "simulate and give `precision`"
                )
            return replace(solution, method=method.name, reason=reason, warnings=[*failures, *solution.warnings])
        raise AssertionError("the last candidate raises its own error")

    def _candidates(self, problem: Problem) -> Iterator[tuple[Method, str]]:
        """Methods in the order to try them, each with the reason for it."""
        options, largest = self.given(), max(map(len, problem.parts))
        if options:
            yield Decomposition(**options), f"its option `{next(iter(options))}` was given"
        for name, node in problem.network.nodes.items():
            if any(each is not None for each in (node.fitter, node.fitter_options, node.solver, node.solver_options)):
                yield Decomposition(), f"node {name!r} chooses its own fitter or solver"
        if largest == 1:
            yield Exact(), "no route joins two nodes, so each can be solved exactly"
        if coupling := tight_coupling(problem):
            yield Exact(**_QUICK_EXACT), f"{coupling.cause}, and the joint states are few enough"
            replications = min(int(_QUICK_EVENTS / expected_events(problem)), _REPLICATIONS[1])
            if coupling.is_grave and replications >= _REPLICATIONS[0]:
                yield (
                    Simulate(replications=replications),
                    f"{coupling.cause}, and the joint states are too many for exact",
                )
        if largest > MOST_NODES:
            yield Decomposition(), f"{largest:,} connected nodes are too many for covariance to be quick"
        if estimated_work(problem) > MOST_WORK:
            yield Decomposition(), "covariance would be slow here, with rates this high or a horizon this long"
        yield Covariance(), f"it is the most accurate method that is quick for {largest} connected nodes"
        yield Decomposition(), "covariance failed"
