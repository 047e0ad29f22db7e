"""The default method: the most accurate one that is still quick."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, ClassVar

from qnats.contract.parts import Method
from qnats.contract.problem import Problem, Solution
from qnats.errors import NumericalError, QnatsError, TooLargeError
from qnats.methods.common.coupling import tight_coupling
from qnats.methods.covariance.driver import Covariance, estimated_work
from qnats.methods.decomposition.driver import Decomposition
from qnats.methods.exact.driver import Exact
from qnats.methods.simulate.batches import expected_events
from qnats.methods.simulate.driver import Simulate
from qnats.model.node import Node
from qnats.queues.station import FEATURES

MOST_NODES = 60  # connected, for covariance
MOST_WORK = 8e9  # several seconds

_QUICK_EXACT = {"max_states": 1e6, "max_work": 1.2e9}  # about a second
_PATIENT_EXACT = {"max_states": 1e6, "max_work": 1e10}
_QUICK_EVENTS = 3e7  # about a second
_PATIENT_EVENTS = 8e7  # where nothing else will do
_FEWEST_REPLICATIONS = 1000
_PRECISION = 0.006
_NOTABLE_NOISE = 0.012  # relative standard error


class Auto(Decomposition):
    """The most accurate method that is quick; or decomposition or simulate, given any of its options."""

    name: ClassVar[str] = "auto"
    supports: ClassVar[Collection[str]] = tuple(FEATURES)
    rival_keys = Simulate.rival_keys

    replications: Any = None
    precision: Any = None
    seed: Any = None

    def solver_for(self, node: Node) -> None:
        return None  # the method that it picks makes its own check

    def validate_for(self, problem: Problem) -> None:
        super().validate_for(problem)
        Simulate(**{key: value for key, value in self.given().items() if key in Simulate.model_fields})

    def stands_for(self, problem: Problem) -> Method:
        return next(self._candidates(problem))[0] if self._chosen_parts(problem) else self

    def run(self, problem: Problem) -> Solution:
        notes = []
        for method, reason, is_final in self._candidates(problem):
            try:
                solution = self._run(method, problem)
            except (TooLargeError, NumericalError) as error:
                if is_final:
                    raise
                if isinstance(method, Covariance):
                    cause = error.problem.partition(". ")[0]
                    notes.append(f"Covariance failed ({cause}), so this is decomposition's rougher answer")
                continue
            if (noise := solution.details.get("precision", 0)) > _NOTABLE_NOISE and not (
                self.replications or self.precision
            ):
                notes.append(
                    f"The noisiest node's mean is only within about ±{2 * noise:.1%}. For more, give `precision`"
                )
            return replace(solution, method=method.name, reason=reason, warnings=[*notes, *solution.warnings])
        raise AssertionError("the last candidate raises its own error")

    def _run(self, method: Method, problem: Problem) -> Solution:
        if isinstance(method, Simulate) and not (self.replications or self.precision):
            events = _PATIENT_EVENTS if problem.features else _QUICK_EVENTS
            return method.model_copy(update={"precision": _PRECISION}).run_within(problem, events)
        return method.run(problem)

    def _candidates(self, problem: Problem) -> Iterator[tuple[Method, str, bool]]:
        """Methods in the order to try them, each with the reason for it and whether its failure is the answer."""
        options, largest = self.given(), max(map(len, problem.parts))
        sampling = {key: options.pop(key) for key in Simulate.model_fields if key in options}
        if options and sampling:
            raise QnatsError(
                f"`{next(iter(options))}` is decomposition's and `{next(iter(sampling))}` is simulate's. Keep one"
            )
        if choice := self._chosen_parts(problem):
            yield Decomposition(**options), choice, True
        simulate = Simulate(**sampling)
        if problem.features:
            yield simulate, f"it is the method that supports {FEATURES[problem.features[0]]}", True
        if sampling or problem.stay_target is not None:
            yield simulate, f"`{next(iter(sampling), 'stay_target')}` was given", True
        if largest == 1:
            yield Exact(), "no route joins two nodes, so each can be solved exactly", True
        if coupling := tight_coupling(problem):
            yield Exact(**_QUICK_EXACT), f"{coupling.cause}, and the joint states are few enough", False
            if coupling.is_grave and _FEWEST_REPLICATIONS * expected_events(problem) <= _QUICK_EVENTS:
                yield simulate, f"{coupling.cause}, and the joint states are too many for exact", False
            if coupling.is_grave:
                yield Exact(**_PATIENT_EXACT), f"{coupling.cause}, and simulation would take longer", False
        if largest > MOST_NODES:
            yield Decomposition(), f"{largest:,} connected nodes are too many for covariance to be quick", True
        if estimated_work(problem) > MOST_WORK:
            yield Decomposition(), "covariance would be slow here, with rates this high or a horizon this long", True
        yield Covariance(), f"it is the most accurate method that is quick for {largest} connected nodes", False
        yield Decomposition(), "covariance failed", True

    def _chosen_parts(self, problem: Problem) -> str | None:
        """Why only decomposition will do."""
        for key in self.given():
            if key in Decomposition.model_fields:
                return f"its option `{key}` was given"
        for name, node in problem.network.nodes.items():
            if any(each is not None for each in (node.fitter, node.fitter_options, node.solver, node.solver_options)):
                return f"node {name!r} chooses its own fitter or solver"
        return None
