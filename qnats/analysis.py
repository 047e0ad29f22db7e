"""`analyze`: check the request, pick the method, run it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from qnats.arrays import Floats
from qnats.contract.grid import default_times
from qnats.contract.parts import KINDS, Method, Part, blamed, expect
from qnats.contract.problem import Problem, Solution, no_progress
from qnats.contract.registry import build_part, part_class, registry
from qnats.contract.support import check_support, simplified_for
from qnats.errors import QnatsError, TooLargeError, choices, located, shown
from qnats.methods.common.threads import core_count
from qnats.model.network import Network, as_network
from qnats.presentation import Result
from qnats.queues.station import FEATURES, Station
from qnats.results.findings import Covariances
from qnats.results.metrics import ALL_METRICS
from qnats.results.node_result import NodeResult
from qnats.results.refinement import finer_times
from qnats.results.summary import Totals
from qnats.validation import Amount, Model, as_names

if TYPE_CHECKING:
    import networkx

MAX_REPORTED = 20_000_000  # times by nodes

_MOST_RUNS = 5

_Names = Annotated[tuple[str, ...], BeforeValidator(as_names)]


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
    stay_target: Amount | None = None
    """The time in the whole network that counts as in time, such as `4 h`. It calls for `simulate`."""
    simplify: bool = False
    """Let a method that lacks the network's features run without them, taking times as exponential, with a warning."""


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
    runs = 1
    while True:
        solution = _run(chosen, problem)
        is_simulated = "replications" in solution.details
        finer, most_runs = _finer_times(problem, solution), 2 if is_simulated else _MOST_RUNS
        # A simulation's summaries come from its customers, and clockwork services leave ripples without end.
        is_followed = len(finer) <= is_simulated * len(problem.times) / (10 if runs == 1 else 1)
        if is_followed or runs == most_runs or len(problem.times) + len(finer) > problem.room_for_samples:
            return _result(solution.method or chosen.name, problem, solution, problem.grid[1] and is_followed)
        del solution  # so that two are never held at once
        problem, runs = problem.with_times(finer), runs + 1


def _run(method: Method, problem: Problem) -> Solution:
    with blamed(method):
        solution = expect(method.run(problem), Solution)
        if len(solution.nodes) != len(problem.stations) or not all(isinstance(n, NodeResult) for n in solution.nodes):
            raise TypeError("its solution must hold problem.keep(index, trace) for every node")
    return solution


def _finer_times(problem: Problem, solution: Solution) -> Floats:
    signals = [node.signals for node in solution.nodes if node.signals is not None]
    for node in solution.nodes:
        node.signals = None
    is_sampled = any(node.is_sampled for node in solution.nodes)
    noise = 0.5 / math.sqrt(solution.details.get("replications", 100)) if is_sampled else 0.0
    return finer_times(problem.times, problem.grid[0], signals, noise)


def prepare(
    network: Network, progress: Callable[[float], None] | None = None, **arguments: Any
) -> tuple[Method, Problem]:
    """Check the arguments of `analyze` against the network, without running anything."""
    chosen, request = _checked_arguments(network, **arguments)
    problem = _problem(network, request, progress or no_progress)
    if request.simplify:
        problem = simplified_for(chosen, problem)
    check_support(chosen, problem)
    problem.check_size()
    with blamed(chosen):
        chosen.validate_for(problem)
    return chosen, problem


def _checked_arguments(network: Network, **arguments: Any) -> tuple[Method, Request]:
    arguments = {key: value for key, value in arguments.items() if value is not None}
    merged = network.analysis | arguments
    request = Request(**{key: value for key, value in merged.items() if key in Request.model_fields})
    with located("method"):
        kind = part_class(Method, request.method)
    chosen = build_part(Method, request.method, _method_options(kind, network.analysis, arguments))
    with located("wait_target"):
        targets = wait_targets(network, request.wait_target)
    with located("nodes"):
        for name in set(request.nodes or ()) - network.nodes.keys():
            network.index(name)
    for metric in request.metrics or ():
        if metric not in (known := (*ALL_METRICS, "distribution")):
            raise QnatsError(f"there is no metric {shown(metric)}. {choices(metric, known)}", ("metrics",))
        if metric == "service_level" and not targets:
            raise QnatsError("`service_level` needs a target. Give `wait_target`", ("metrics",))
    return chosen, request


def _method_options(kind: type[Method], from_file: Mapping[str, Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, and those options of the file that were not meant for something that the arguments override."""
    stale = {
        f"{part.kind}_options"
        for part in KINDS
        if part.kind in arguments
        and isinstance(given := from_file.get(f"{part.kind}_options"), Mapping)
        and not given.keys() <= _option_names(part, arguments[part.kind])
    }
    merged = kind.overridden({key: value for key, value in from_file.items() if key not in stale}, arguments)
    options = {key: value for key, value in merged.items() if key not in Request.model_fields}
    for key in options.keys() - kind.model_fields.keys():
        owners = _owners(key)
        if owners and key not in arguments and "method" in arguments:
            del options[key]
            continue
        remedy = f"It belongs to {owners[-1]}" if owners else choices(key, [*kind.model_fields, *Request.model_fields])
        raise QnatsError(
            f"the method {kind.name} has no option {shown(key)}. {remedy}", ("analysis",) * (key not in arguments)
        )
    return options


def _option_names(kind: type[Part], choice: object) -> set[str]:
    with located(kind.kind):
        return set(part_class(kind, choice).model_fields)


def _owners(option: str) -> list[str]:
    return [e.part.name for e in registry.entries() if e.part.kind == "method" and option in e.part.model_fields]


def check_option_name(key: str) -> None:
    if key not in Request.model_fields and not _owners(key):
        known = [option for e in registry.entries() if e.part.kind == "method" for option in e.part.model_fields]
        raise QnatsError(
            f"no method has the option {shown(key)}. {choices(key, dict.fromkeys([*known, *Request.model_fields]))}"
        )


def _problem(network: Network, request: Request, progress: Callable[[float], None]) -> Problem:
    with located("times"):
        times = _times(network, request.times)
    with located("stay_target"):
        stay_target = None if request.stay_target is None else network.clock.duration(request.stay_target)
    targets = wait_targets(network, request.wait_target)
    kept = None if request.nodes is None else frozenset(request.nodes)
    return Problem(
        network,
        times,
        targets,
        kept,
        request.metrics,
        request.workers or core_count(),
        progress,
        stay_target=stay_target,
    )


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
    is_plain = isinstance(given, np.ndarray) and given.dtype.kind in "fiu" and 0 <= given.min() <= given.max() < np.inf
    times = listed.astype(float) if is_plain else np.array([network.clock.instant(time) for time in listed])
    if (late := times > horizon * (1 + 1e-12)).any():
        raise QnatsError(
            f"{listed[late][0]} is past the horizon of {network.horizon}. Drop it, or lengthen the horizon"
        )
    if (unsorted := np.flatnonzero(np.diff(times) <= 0)).size:
        raise QnatsError(f"{listed[unsorted[0] + 1]} follows {listed[unsorted[0]]}. Times must increase")
    return np.asarray(np.minimum(times, horizon))


def _result(method: str, problem: Problem, solution: Solution, is_followed: bool) -> Result:
    network, stations, picks = problem.network, problem.stations, problem.picks
    groups, total_variance = None, solution.total_variance
    if solution.covariances is not None:
        groups = tuple(Covariances(group.names, group.matrix[picks]) for group in solution.covariances)
        total_variance = np.sum([group.matrix.sum(axis=(1, 2)) for group in solution.covariances], axis=0)
    coarse = (
        "The queues change at more times than can be kept, so summaries by interval, peaks and charts may blur brief "
        "changes. Values at `times` and totals are not affected. A shorter horizon or fewer nodes would leave room"
    )
    return Result(
        method=method,
        times=problem.reported_times,
        nodes={node.name: node for index, node in enumerate(solution.nodes) if problem.keeps(index)},
        totals=solution.totals or Totals.of(solution.nodes),
        horizon=network.duration,
        clock=network.clock,
        name=network.name,
        routes=_routes(stations, "routes"),
        abandon_routes=_routes(stations, "on_abandon"),
        overflow_routes=_routes(stations, "on_full"),
        census=solution.census,
        reason=solution.reason,
        warnings=(
            *network.notices,
            *_omissions(method, problem, solution),
            *solution.warnings,
            *[coarse] * (not is_followed),
        ),
        details=dict(solution.details),
        stages=dict(solution.stages),
        covariances=groups,
        total_variance=None if total_variance is None else total_variance[picks],
    )


def _routes(stations: Sequence[Station], key: str) -> tuple[tuple[str, str, float], ...]:
    """With classes, the share is that of the class that takes the route most."""
    shares: dict[tuple[str, str], float] = {}
    for index, station in enumerate(stations):
        for stream in station.streams:
            for target, share in (
                getattr(stream, key) | ({index: stream.self_loop} if key == "routes" else {})
            ).items():
                ends = station.name, stations[target].name
                shares[ends] = max(share, shares.get(ends, 0))
    return tuple((*ends, share) for ends, share in shares.items() if share)


def _omissions(method: str, problem: Problem, solution: Solution) -> Iterator[str]:
    if problem.is_simplified:
        left_out = dict.fromkeys(FEATURES[name] for station in problem.network.stations for name in station.features)
        yield (
            f"As `simplify` allows, {method} ignored {', '.join(left_out)}. That is another model, whose waits can "
            "be off by half or more. Use the method auto"
        )
    if problem.stay_target is not None and solution.census is None:
        yield f"`stay_target` was ignored, since {method} does not follow customers. Use the method simulate"
