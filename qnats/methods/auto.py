"""The default method: the quickest one that keeps a promise of accuracy."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

from qnats.contract.parts import Method
from qnats.contract.problem import Problem, Solution
from qnats.errors import NumericalError, QnatsError, TooLargeError
from qnats.methods.common.coupling import tight_coupling
from qnats.methods.covariance.branches import MOST_PHASES
from qnats.methods.covariance.driver import Covariance, estimated_work
from qnats.methods.decomposition.driver import Decomposition
from qnats.methods.exact.driver import Exact
from qnats.methods.simulate.batches import Experiment, expected_events
from qnats.methods.simulate.driver import Simulate
from qnats.methods.simulate.surveys import survey_stays
from qnats.model.node import Node
from qnats.queues.station import FEATURES
from qnats.results.census import NO_ERRORS, Census, StayTally

MOST_NODES = 60  # connected, for covariance
MOST_WORK = 8e9  # several seconds
_QUICK_WORK = 2e9  # where simulation could do the job instead

_QUICK_EXACT = {"max_states": 1e6, "max_work": 1.2e9}  # about a second
_PATIENT_EXACT = {"max_states": 1e6, "max_work": 1e10}
_QUICK_EVENTS = 3e7  # about a second
_PATIENT_EVENTS = 8e7
_FEWEST_REPLICATIONS = 1000  # that are better than the equations for a closed network
_ENOUGH_REPLICATIONS, _AMPLE_REPLICATIONS = 5000, 8000  # for standard deviations and service levels
_TOO_REGULAR = 1 / MOST_PHASES  # an scv at which the equations would be in doubt for certain
_PRECISION = 0.009
_NOTABLE_NOISE = 0.01  # relative standard error


class _Candidate(NamedTuple):
    method: Method
    reason: str
    is_final: bool = True
    """Whether its failure is the answer."""
    warning: str | None = None


class Auto(Decomposition):
    """The quickest method that is accurate enough; or another, given any of its options."""

    name: ClassVar[str] = "auto"
    supports: ClassVar[Collection[str]] = tuple(FEATURES)
    rival_keys = Simulate.rival_keys
    heeds_doubt: ClassVar[bool] = True

    replications: Any = None
    precision: Any = None
    seed: Any = None
    phase_fitter: Any = None
    phase_fitter_options: Any = None

    def solver_for(self, node: Node) -> None:
        return None  # the method that it picks makes its own check

    def validate_for(self, problem: Problem) -> None:
        super().validate_for(problem)
        self._options_of(Simulate)
        self._options_of(Covariance)

    def stands_for(self, problem: Problem) -> Method:
        return next(self._candidates(problem)).method

    def run(self, problem: Problem) -> Solution:
        failure = ""
        for method, reason, is_final, warning in self._candidates(problem):
            try:
                solution = self._run(method, problem)
            except (TooLargeError, NumericalError) as error:
                if is_final:
                    raise
                failure = f"{method.name.capitalize()} failed ({error.problem.partition('. ')[0]}). "
                continue
            if (
                isinstance(method, Covariance)
                and not is_final
                and (cause := self._cause_to_simulate(problem, solution))
            ):
                method, reason = Simulate(), f"the equations are in doubt, as {cause}"
                solution = self._run(method, problem)
            if problem.features and solution.census is None and problem.stay_target is None:
                solution = replace(solution, census=_census_on_demand(problem))
            notes = [*([failure + warning] if warning else ()), *self._noise_warnings(solution), *solution.warnings]
            return replace(solution, method=method.name, reason=reason, warnings=notes)
        raise AssertionError("the last candidate raises its own error")

    def _run(self, method: Method, problem: Problem) -> Solution:
        if isinstance(method, Simulate) and not (self.replications or self.precision):
            method = method.model_copy(update={"precision": _PRECISION})
            return method.run_within(problem, _PATIENT_EVENTS, _AMPLE_REPLICATIONS)
        return method.run(problem)

    def _cause_to_simulate(self, problem: Problem, solution: Solution) -> str | None:
        """Equations that warn of anything are kept only where simulation would be too slow to do better."""
        if not (self.heeds_doubt and solution.warnings and _is_affordable(problem)):
            return None
        return str(solution.details.get("doubt", "they had to warn"))

    def _noise_warnings(self, solution: Solution) -> Iterator[str]:
        if "precision" in solution.details and not (self.replications or self.precision):
            noise, runs = solution.details["precision"], solution.details["replications"]
            if noise > _NOTABLE_NOISE or runs < _ENOUGH_REPLICATIONS:
                yield (
                    f"There was time for {runs:,} replications. The noisiest node's mean is within about "
                    f"±{2 * noise:.1%}, standard deviations within ±{max(2 / runs**0.5, noise):.1%} and service levels "
                    f"within ±{min(1.3 / runs**0.5, 1):.3f} where customers come. For more, give `replications`"
                )

    def _candidates(self, problem: Problem) -> Iterator[_Candidate]:
        """Methods in the order to try them."""
        owners = {key: kind for key in self.given() for kind in _OWNERS if key in kind.model_fields}
        for first, second in pairwise(owners):
            if owners[first] is not owners[second]:
                raise QnatsError(
                    f"`{first}` is {owners[first].name}'s and `{second}` is {owners[second].name}'s. Keep one"
                )
        for key, kind in owners.items():
            yield _Candidate(self._options_of(kind), f"its option `{key}` was given")
        for name, node in problem.network.nodes.items():
            if any(each is not None for each in (node.fitter, node.fitter_options, node.solver, node.solver_options)):
                yield _Candidate(Decomposition(), f"node {name!r} chooses its own fitter or solver")
        if problem.stay_target is not None:
            yield _Candidate(Simulate(), "`stay_target` was given")
        yield from _with_features(problem) if problem.features else _without_features(problem)

    def _options_of(self, kind: type[Method]) -> Method:
        return kind(**{key: value for key, value in self.given().items() if key in kind.model_fields})


class HastyAuto(Auto):
    """For the trials of a search whose result a full run checks."""

    heeds_doubt: ClassVar[bool] = False


_OWNERS: tuple[type[Method], ...] = (Decomposition, Simulate, Covariance)


def _with_features(problem: Problem) -> Iterator[_Candidate]:
    for feature in problem.features:
        if feature not in Covariance.supports:
            yield _Candidate(Simulate(), f"it is the method that supports {FEATURES[feature]}")
    if (coupling := tight_coupling(problem)) and coupling.is_grave:
        yield _Candidate(Simulate(), coupling.cause)
    is_affordable = _is_affordable(problem)
    if is_affordable and any(each.work and each.work.scv < _TOO_REGULAR for each in problem.stations):
        yield _Candidate(Simulate(), "a service is too regular for the equations")
    most_work = _QUICK_WORK if is_affordable else MOST_WORK
    if max(map(len, problem.parts)) > MOST_NODES or estimated_work(problem) > most_work:
        yield _Candidate(Simulate(), "the equations would be slow here")
    yield _Candidate(Covariance(), "it is the quickest method that is accurate here", False)
    yield _Candidate(Simulate(), "covariance cannot solve this network")


def _without_features(problem: Problem) -> Iterator[_Candidate]:
    largest = max(map(len, problem.parts))
    if largest == 1:
        yield _Candidate(Exact(), "no route joins two nodes, so each can be solved exactly")
    if coupling := tight_coupling(problem):
        yield _Candidate(Exact(**_QUICK_EXACT), f"{coupling.cause}, and the joint states are few enough", False)
        if coupling.is_grave and _FEWEST_REPLICATIONS * expected_events(problem) <= _QUICK_EVENTS:
            yield _Candidate(Simulate(), f"{coupling.cause}, and the joint states are too many for exact", False)
        if coupling.is_grave:
            yield _Candidate(Exact(**_PATIENT_EXACT), f"{coupling.cause}, and simulation would take longer", False)
    if largest > MOST_NODES:
        reason = f"{largest:,} connected nodes are too many for covariance to be quick"
    elif estimated_work(problem) > MOST_WORK:
        reason = "covariance would be slow here, with rates this high or a horizon this long"
    else:
        reason = "covariance failed"
        yield _Candidate(
            Covariance(), f"it is the most accurate method that is quick for {largest} connected nodes", False
        )
    warning = (
        "This is decomposition's rougher answer. At the worst node, expect the mean within 2% to 10% and "
        "the standard deviation within 5% to 20%. `qnats check` measures it"
    )
    yield _Candidate(Decomposition(), reason, True, warning)


def _is_affordable(problem: Problem) -> bool:
    return _ENOUGH_REPLICATIONS * expected_events(problem) <= _PATIENT_EVENTS


def _census_on_demand(problem: Problem) -> Census:
    """Stays come from a simulation, which runs only if they are asked for."""
    return Census({}, NO_ERRORS, None, partial(_simulated_stays, problem))


def _simulated_stays(problem: Problem) -> StayTally:
    experiment = Experiment(problem, 0)
    return survey_stays(experiment, int(min(max(_QUICK_EVENTS / experiment.events_each, 32), _AMPLE_REPLICATIONS)))
