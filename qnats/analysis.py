"""`analyze`: check the request, pick the method, run it."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from qnats.arrays import Floats
from qnats.contract.parts import Method, blamed, expect
from qnats.contract.problem import Problem, Solution, no_progress
from qnats.contract.registry import build_part, part_class, registry
from qnats.errors import QnatsError, TooLargeError, choices, located, shown
from qnats.methods.threads import core_count
from qnats.model.base import Amount, Model
from qnats.model.network import Network, as_network
from qnats.model.table import Text
from qnats.numerics.grid import default_times
from qnats.results.metrics import METRICS
from qnats.results.node_result import NodeResult
from qnats.results.result import Covariances, Result
from qnats.results.summary import Totals

if TYPE_CHECKING:
    import networkx

MAX_REPORTED = 20_000_000  # times by nodes

_Names = Annotated[tuple[Text, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class Request(Model):
    """The arguments of `analyze` that all methods share."""

    method: Any = "auto"
    """`auto`, `covariance`, `decomposition`, `exact`, `simulate`, or a plugin's method."""
    times: Any = None
    """Increasing times within the horizon. By default about 200, evenly spaced."""
    wait_target: Any = None
    """The wait that `service_level` counts up to: one for all nodes, or a mapping from nodes."""
    nodes: _Names | None = None
    """Keep only these nodes' results."""
    metrics: _Names | None = None
    """Keep only these metrics. Distributions and quantiles need `distribution` among them."""
    workers: Annotated[int, Field(ge=1, le=1024)] | None = None
    """Threads to use. By default one per core; the result is the same for any number."""


def analyze(
    network: "Network | networkx.DiGraph[Any] | Mapping[str, Any]",
    method: str | Method | type[Method] | None = None,
    *,
    times: ArrayLike | None = None,
    wait_target: Amount | Mapping[str, Amount] | None = None,
    nodes: Sequence[str] | None = None,
    metrics: Sequence[str] | None = None,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Result:
    """Analyze a network over its horizon.

    Arguments left out come from the network's `analysis` block, and then from the defaults of `Request`.
    `progress` is called with the share of the work done. `options` go to the method.
    """
    given = {"method": method, "times": times, "wait_target": wait_target, "nodes": nodes, "metrics": metrics}
    chosen, problem = prepare(as_network(network), progress, **given, workers=workers, **options)
    with blamed(chosen):
        solution = expect(chosen.run(problem), Solution)
        if len(solution.nodes) != len(problem.stations) or not all(isinstance(n, NodeResult) for n in solution.nodes):
            raise TypeError("its solution must hold problem.keep(index, trace) for every node")
    return _result(solution.method or chosen.name, problem, solution)


def prepare(
    network: Network, progress: Callable[[float], None] | None = None, **arguments: Any
) -> tuple[Method, Problem]:
    """Check the arguments of `analyze` against the network, without running anything."""
    arguments = {key: value for key, value in arguments.items() if value is not None}
    merged = network.analysis | arguments
    request = Request(**{key: value for key, value in merged.items() if key in Request.model_fields})
    with located("method"):
        kind = part_class(Method, request.method)
    options = {key: value for key, value in merged.items() if key not in Request.model_fields}
    for key in options.keys() - kind.model_fields.keys():
        owners = [e.part.name for e in registry.entries() if e.part.kind == "method" and key in e.part.model_fields]
        if owners and key not in arguments and "method" in arguments:
            del options[key]  # the file meant it for the method that was overridden
            continue
        remedy = f"It belongs to {owners[-1]}" if owners else choices(key, [*kind.model_fields, *Request.model_fields])
        raise QnatsError(
            f"the method {kind.name} has no option {shown(key)}. {remedy}", ("analysis",) * (key not in arguments)
        )
    chosen = build_part(Method, request.method, options)
    problem = _problem(network, request, progress or no_progress)
    problem.check_size()
    with blamed(chosen):
        chosen.validate_for(problem)
    return chosen, problem


def _problem(network: Network, request: Request, progress: Callable[[float], None]) -> Problem:
    with located("times"):
        times = _times(network, request.times)
    with located("wait_target"):
        targets = wait_targets(network, request.wait_target)
    with located("nodes"):
        for name in set(request.nodes or ()) - network.nodes.keys():
            network.index(name)
    for metric in request.metrics or ():
        if metric not in (known := (*METRICS, "distribution")):
            raise QnatsError(f"there is no metric {shown(metric)}. {choices(metric, known)}", ("metrics",))
        if metric == "service_level" and not targets:
            raise QnatsError("`service_level` needs a target. Give `wait_target`", ("metrics",))
    kept = None if request.nodes is None else frozenset(request.nodes)
    return Problem(network, times, targets, kept, request.metrics, request.workers or core_count(), progress)


def wait_targets(network: Network, target: Any) -> dict[str, float]:
    if not isinstance(target, Mapping):
        return {} if target is None else dict.fromkeys(network.nodes, network.clock.duration(target))
    for name in {str(name) for name in target} - network.nodes.keys():
        network.index(name)
    return {str(name): network.clock.duration(value) for name, value in target.items()}


def _times(network: Network, given: Any) -> Floats:
    horizon = network.duration
    if given is None:
        return default_times(horizon, network.clock)
    listed = np.atleast_1d(np.asarray(given, object))
    if listed.ndim != 1 or not listed.size:
        raise QnatsError(f"{shown(given)} is not a list of times. Give one such as [1, 2, 3]")
    if listed.size * len(network.nodes) > MAX_REPORTED or listed.size > 1_000_000:
        raise TooLargeError(f"{listed.size:,} times for {len(network.nodes):,} nodes are too many. Ask for fewer")
    times = np.array([network.clock.instant(time) for time in listed])
    if (late := times > horizon * (1 + 1e-12)).any():
        raise QnatsError(
            f"{listed[late][0]} is past the horizon of {network.horizon}. Drop it, or lengthen the horizon"
        )
    if (unsorted := np.flatnonzero(np.diff(times) <= 0)).size:
        raise QnatsError(f"{listed[unsorted[0] + 1]} follows {listed[unsorted[0]]}. Times must increase")
    return np.asarray(np.minimum(times, horizon))


def _result(method: str, problem: Problem, solution: Solution) -> Result:
    network, stations, picks = problem.network, problem.stations, problem.picks
    groups, total_variance = None, solution.total_variance
    if solution.covariances is not None:
        groups = tuple(Covariances(group.names, group.matrix[picks]) for group in solution.covariances)
        total_variance = np.sum([group.matrix.sum(axis=(1, 2)) for group in solution.covariances], axis=0)
    coarse = "The inputs change at more times than can be kept for so many nodes, so brief changes may be blurred"
    return Result(
        method=method,
        times=problem.reported_times,
        nodes={node.name: node for index, node in enumerate(solution.nodes) if problem.keeps(index)},
        totals=Totals.of(solution.nodes),
        horizon=network.duration,
        clock=network.clock,
        name=network.name,
        routes=tuple(
            (station.name, stations[target].name, share)
            for index, station in enumerate(stations)
            for target, share in (station.routes | {index: station.self_loop}).items()
            if share
        ),
        reason=solution.reason,
        warnings=(*network.notices, *solution.warnings, *[coarse] * (not problem.grid[1])),
        details=dict(solution.details),
        stages=dict(solution.stages),
        covariances=groups,
        total_variance=None if total_variance is None else total_variance[picks],
    )
