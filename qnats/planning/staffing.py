"""The fewest servers, interval by interval, that meet a target."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar

import networkx as nx
import numpy as np
from pydantic import Field, model_validator

from qnats.analysis import analyze
from qnats.arrays import Floats, Ints
from qnats.contract.parts import Method
from qnats.contract.problem import Problem
from qnats.curves.piecewise import UNLIMITED
from qnats.errors import QnatsError, TooLargeError, choices, located, shown
from qnats.methods.auto.driver import Auto, HastyAuto
from qnats.methods.simulate.batches import expected_events
from qnats.model.functions import Steps
from qnats.model.network import Network, as_network
from qnats.model.node import ROUTE_KEYS, Customers
from qnats.planning.erlang import erlang_c, offered_rates
from qnats.planning.search import Search
from qnats.presentation import Result
from qnats.queues.station import MAX_CUSTOMERS
from qnats.request import prepare, wait_targets
from qnats.results.summary import interval_edges, summarize, weighted
from qnats.units import DAY
from qnats.validation import Amount, Model, as_names, is_number

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_INTERVALS = 2000

_TRIAL_EVENTS = 4e6

_Keys = TypeVar("_Keys", bound=Customers)
_Share = Annotated[float, Field(gt=0, lt=1)]


class Target(Model):
    service_level: _Share | None = None
    p_wait: _Share | None = None
    wait_mean: Amount | None = None
    p_abandon: _Share | None = None

    @model_validator(mode="after")
    def _check_any(self) -> Self:
        if not any(value is not None for value in vars(self).values()):
            raise QnatsError("there is no target. Give `service_level`, `p_wait`, `wait_mean` or `p_abandon`")
        return self


@dataclass(frozen=True, eq=False)
class Plan:
    """Servers for each staffed node and interval, and what they achieve."""

    network: Network
    """The network with these servers in it."""
    servers: dict[str, Ints]
    achieved: dict[str, dict[str, Floats]]
    """For each node and each metric of the target, its average over each interval's customers; NaN for none."""
    met: dict[str, Any]
    """For each node, whether each interval meets the target."""
    result: Result


@dataclass(frozen=True, eq=False)
class Roster(Plan):
    edges: Floats
    """Of the planning intervals."""
    target: dict[str, float]
    erlang_c: Plan
    """What Erlang C prescribes, interval by interval, and what that really achieves."""

    def to_frame(self) -> "DataFrame":
        import pandas as pd

        frames = []
        for name, servers in self.servers.items():
            clock = self.network.clock
            columns = {"node": name, "start": self.edges[:-1], "end": self.edges[1:]}
            columns |= {"clock": [clock.label(edge) for edge in self.edges[:-1]]} if clock.start is not None else {}
            columns |= {
                "arrivals": summarize(self.result[name], self.edges, ())["arrivals"],
                "servers": servers,
                **self.achieved[name],
            }
            baseline = {"servers": self.erlang_c.servers[name], **self.erlang_c.achieved[name]}
            frames.append(pd.DataFrame(columns | {f"erlang_c_{key}": values for key, values in baseline.items()}))
        return pd.concat(frames, ignore_index=True)


def staff(
    network: Any,
    nodes: str | Sequence[str] | None = None,
    *,
    interval: Amount,
    service_level: float | None = None,
    p_wait: float | None = None,
    wait_mean: Amount | None = None,
    p_abandon: float | None = None,
    wait_target: Amount | Mapping[str, Amount] | None = None,
    min_servers: int | Mapping[str, int] = 1,
    max_servers: int | Mapping[str, int] | None = None,
    for_class: str | None = None,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Roster:
    """Staff `nodes` (by default all without unlimited servers) so that each interval meets every target given.

    Targets apply to the average over the customers admitted in an interval. Nodes are staffed from upstream down,
    and no single server can be taken from the result without missing a target. With `for_class`, only that class's
    customers count. `options` go to `analyze`.
    """
    network = as_network(network)
    given = Target(service_level=service_level, p_wait=p_wait, wait_mean=wait_mean, p_abandon=p_abandon)
    with located("wait_mean"):
        target = {
            key: network.clock.positive_duration(value) for key, value in vars(given).items() if value is not None
        }
    with located("interval"):
        edges = interval_edges(network.duration, network.clock.positive_duration(interval))
        if len(edges) > MAX_INTERVALS + 1:
            raise TooLargeError(f"{len(edges) - 1:,} intervals are past the limit of {MAX_INTERVALS:,}. Lengthen them")
    finite = [station.name for station in network.stations if station.servers.peak < UNLIMITED]
    with located("nodes"):
        names = finite if nodes is None else as_names(nodes)
    indices = {name: network.index(name) for name in names}
    if not names:
        raise QnatsError("there is no node to staff. Name one")
    if wait_target is not None:
        network = network.model_copy(update={"analysis": network.analysis | {"wait_target": wait_target}})
    if "metrics" in options:
        raise QnatsError("a roster needs every metric. Remove it", ("metrics",))
    method, problem = prepare(network, **options)
    waits = problem.wait_targets
    if service_level and (lacking := [name for name in names if name not in waits]):
        raise QnatsError(
            f"a service level for {shown(lacking[0])} needs the wait that counts as in time. Give `wait_target`"
        )

    if for_class is not None and for_class not in network.classes:
        raise QnatsError(f"there is no class {shown(for_class)}. {choices(for_class, network.classes)}", ("for_class",))

    planner = _Planner(
        network,
        edges,
        target,
        for_class,
        options,
        _trial_options(method, problem, options),
        lambda: progress and progress(done / len(names)),
    )
    limits = {name: _limits(network, name, min_servers, max_servers) for name in names}
    offered = offered_rates(network.stations, edges)
    baseline = {
        name: planner.erlang_c(name, offered[indices[name]], waits.get(name, 0), *limits[name]) for name in names
    }
    graph, servers, done = problem.graph, dict(baseline), 0
    for component in problem.components:
        if group := [name for name in names if indices[name] in component]:
            upstream = [
                network.stations[index].name for index in sorted({*component, *nx.ancestors(graph, component[0])})
            ]
            servers |= planner.search(group, planner.upstream_part(upstream), servers, limits)
            done += len(group)
    # An approximate method can answer differently for a part than for the whole, and the whole is what counts.
    plan = planner.plan(servers)
    if not all(met.all() for met in plan.met.values()):
        plan = planner.plan(planner.search(names, network, servers, limits, is_close=True))
    return Roster(**vars(plan), edges=edges, target=target, erlang_c=planner.plan(baseline))


def _trial_options(method: Method, problem: Problem, options: dict[str, Any]) -> dict[str, Any]:
    """With `auto`, the search's many trials are short. The result is checked by a full run."""
    if type(method) is not Auto or method.replications or method.precision:
        return {}
    if problem.features and analyze(problem.network, **options).method == "simulate":
        return {"replications": int(np.clip(_TRIAL_EVENTS / expected_events(problem), 100, 2000))}
    return {"method": HastyAuto}


def _limits(network: Network, name: str, least: Any, most: Any) -> tuple[int, int]:
    def for_node(key: str, limit: Any, default: int) -> int:
        if isinstance(limit, Mapping):
            with located(key):
                limit = {network.index(each): value for each, value in limit.items()}.get(network.index(name))
        if limit is not None and not (is_number(limit) and 0 <= limit <= MAX_CUSTOMERS and limit == int(limit)):
            raise QnatsError(f"{shown(limit)} is not a number of servers. Give a whole number from 0 up", (key,))
        return default if limit is None else int(limit)

    low, high = for_node("min_servers", least, 1), for_node("max_servers", most, MAX_CUSTOMERS)
    if low > high:
        raise QnatsError(f"{shown(name)} has a `min_servers` of {low}, over its `max_servers` of {high}. Lower it")
    return low, high


@dataclass(frozen=True, eq=False)
class _Planner:
    network: Network
    edges: Floats
    target: dict[str, float]
    for_class: str | None
    options: dict[str, Any]
    trial_options: dict[str, Any]
    tick: Callable[[], object]

    def erlang_c(self, name: str, rates: Floats, wait_target: float, least: int, most: int) -> Ints:
        station, servers = self.network.stations[self.network.index(name)], []
        for rate, mu, theta in zip(
            rates, station.service_rate.averages(self.edges), station.abandonment_rate.averages(self.edges), strict=True
        ):
            if not 0 < rate < mu * MAX_CUSTOMERS:
                servers.append(least)
                continue
            enough = (
                count
                for count, metrics in enumerate(erlang_c(rate, mu, wait_target, theta))
                if count >= most or self._slack(metrics) >= 0
            )
            servers.append(max(next(enough), least))
        return np.array(servers)

    def search(
        self,
        group: list[str],
        part: Network,
        servers: dict[str, Ints],
        limits: dict[str, tuple[int, int]],
        is_close: bool = False,
    ) -> dict[str, Ints]:
        """Staff some nodes of `part`, starting from `servers`, which may be close to the answer already."""
        known: dict[bytes, dict[str, dict[str, Floats]]] = {}

        def achieved(roster: Ints) -> dict[str, dict[str, Floats]]:
            if roster.tobytes() not in known:
                trial = {name: each for name, each in servers.items() if name in part.nodes} | dict(
                    zip(group, roster, strict=True)
                )
                known[roster.tobytes()] = self._achieved(
                    self._analyze(self._staffed(part, trial), is_trial=not is_close), group
                )
                self.tick()
            return known[roster.tobytes()]

        def slack(roster: Ints) -> Floats:
            return np.array([self._slack(each) for each in achieved(roster).values()])

        least, most = (np.array([[limits[name][end]] * (len(self.edges) - 1) for name in group]) for end in range(2))
        search = Search(slack, least, most)
        roster = (search.settled if is_close else search.run)(np.array([servers[name] for name in group]))
        for node, k in np.argwhere(slack(roster) < 0)[:1]:
            name, clock = group[node], self.network.clock
            reached = ", ".join(
                f"{key} is {each[k]:.3g} (target {self.target[key]:.3g})"
                for key, each in achieved(roster)[name].items()
            )
            raise QnatsError(
                f"the target is out of reach from {clock.label(self.edges[k])} to {clock.label(self.edges[k + 1])}: "
                "even with "
                f"the most servers allowed, {most[node, k]:,}, on duty throughout, {reached}. Raise `max_servers`, or "
                "ease the target",
                ("nodes", name),
            )
        return dict(zip(group, roster, strict=True))

    def plan(self, servers: dict[str, Ints]) -> Plan:
        network = self._staffed(self.network, servers)
        result = self._analyze(network)
        achieved = self._achieved(result, list(servers))
        return Plan(
            network, servers, achieved, {name: ~(self._slack(each) < 0) for name, each in achieved.items()}, result
        )

    def _analyze(self, network: Network, is_trial: bool = False) -> Result:
        unfiltered = {
            key: value
            for key, value in network.analysis.items()
            if key not in ("nodes", "metrics", "times", "stay_target")
        }
        return analyze(
            network if unfiltered == network.analysis else network.model_copy(update={"analysis": unfiltered}),
            **self.options | (self.trial_options if is_trial else {}),
        )

    def _achieved(self, result: Result, names: list[str]) -> dict[str, dict[str, Floats]]:
        nodes = {name: result[name].by_class[self.for_class] if self.for_class else result[name] for name in names}
        return {name: {key: weighted(nodes[name], key, self.edges) for key in self.target} for name in names}

    def _slack(self, metrics: Mapping[str, Any]) -> Any:
        room = [
            metrics[key] - limit if key == "service_level" else 1 - metrics[key] / limit
            for key, limit in self.target.items()
        ]
        return np.minimum.reduce(room)

    def _staffed(self, network: Network, servers: dict[str, Ints]) -> Network:
        clock, starts = network.clock, self.edges[:-1]
        times: list[Any] = [float(f"{start:.15g}") for start in starts]
        if clock.start is not None and network.duration * clock.unit_seconds(None) <= DAY:
            labels = [clock.label(start).removesuffix(" +1d")[-5:] for start in starts]
            times = labels if np.allclose([clock.instant(label) for label in labels], starts, rtol=1e-12) else times
        return network.with_nodes(
            {
                name: {"servers": Steps(times=tuple(times), values=tuple(each.tolist()))}
                for name, each in servers.items()
            }
        )

    def upstream_part(self, names: list[str]) -> Network:
        """Nothing downstream can affect a node, so trials leave it out."""
        network = self.network

        def cut(keys: _Keys) -> _Keys:
            routes = {key: each for key, each in keys.given().items() if key in ROUTE_KEYS and each != "block"}
            return keys.model_copy(
                update={key: {name: each[name] for name in each if name in names} for key, each in routes.items()}
            )

        nodes = {
            name: cut(node).model_copy(update={"by_class": {kind: cut(keys) for kind, keys in node.by_class.items()}})
            for name, node in ((name, network.nodes[name]) for name in names)
        }
        waits = {
            name: wait
            for name, wait in wait_targets(network, network.analysis.get("wait_target")).items()
            if name in names
        }
        return network.model_copy(update={"nodes": nodes, "analysis": network.analysis | {"wait_target": waits}})
