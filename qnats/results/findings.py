"""What an analysis found. The public `Result` adds its tables, pictures and files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qnats.arrays import Floats
from qnats.errors import QnatsError, TooLargeError, choices, located, shown
from qnats.results.census import Census, Stays
from qnats.results.metrics import ratio
from qnats.results.moments import Stages
from qnats.results.node_result import NodeResult
from qnats.results.summary import Totals, interval_edges, peak_queue, summarize, summary_errors
from qnats.units import Clock

if TYPE_CHECKING:
    from pandas import DataFrame


_MOST_ROWS = 10_000_000


class UnknownNodeError(QnatsError, KeyError):
    """A node that the result does not have."""


@dataclass(frozen=True, eq=False)
class Covariances:
    """matrix[time, a, b] is the covariance of the numbers in the nodes names[a] and names[b]."""

    names: tuple[str, ...]
    matrix: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Mapping[str, NodeResult]):
    """A mapping from node names to their results, with what holds for the network as a whole."""

    method: str
    """The method that ran."""
    times: Floats
    nodes: dict[str, NodeResult]
    totals: Totals
    horizon: float
    clock: Clock
    name: str | None = None
    routes: tuple[tuple[str, str, float], ...] = ()
    """(from, to, probability)."""
    reason: str | None = None
    """Why `auto` chose the method."""
    warnings: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    """The method's settings and work counts."""
    stages: dict[str, Stages] = field(default_factory=dict)
    """What decomposition did at each node."""
    covariances: tuple[Covariances, ...] | None = None
    """For each group of nodes that depend on each other, where the method knows."""
    total_variance: Floats | None = None
    abandon_routes: tuple[tuple[str, str, float], ...] = ()
    overflow_routes: tuple[tuple[str, str, float], ...] = ()
    census: Census | None = None

    def __getitem__(self, name: object) -> NodeResult:
        if str(name) not in self.nodes:
            raise UnknownNodeError(f"the result has no node {shown(name)}. {choices(name, self.nodes)}")
        return self.nodes[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.nodes)

    def __len__(self) -> int:
        return len(self.nodes)

    def __repr__(self) -> str:
        return f"<Result of {self.method}: {len(self)} nodes at {len(self.times)} times>"

    @property
    def stays(self) -> Stays:
        """The whole time that customers spend in the network, by when they arrive."""
        if self.census is None:
            raise QnatsError(f"{self.method} does not follow customers. Give `stay_target`, or use the method simulate")
        return Stays(self.census, self.clock)

    @property
    def totals_by_class(self) -> dict[str, Totals]:
        return dict(self.census.by_class) if self.census else {}

    def parts(self, by_class: bool = True) -> Iterator[tuple[str, str | None, NodeResult]]:
        """Each node's name with None and its result, followed by each class's name and result there."""
        for name, node in self.items():
            yield name, None, node
            yield from ((name, kind, each) for kind, each in node.by_class.items() if by_class)

    @property
    def total_std(self) -> Floats:
        """The standard deviation of the number in the whole network."""
        if self.total_variance is None:
            raise QnatsError(f"{self.method} treats nodes one at a time. Use covariance, exact or simulate")
        return np.sqrt(np.maximum(self.total_variance, 0))

    def correlation(self, first: object, second: object) -> Floats:
        """The correlation between the numbers in two nodes at the same moment; 0 while either is certain."""
        if self.covariances is None:
            raise QnatsError(f"this run of {self.method} kept no correlations. Use covariance or exact")
        names = self[first].name, self[second].name
        for group in self.covariances:
            if set(names) <= set(group.names):
                a, b = map(group.names.index, names)
                scale = np.sqrt(np.maximum(group.matrix[:, a, a] * group.matrix[:, b, b], 0))
                return np.clip(ratio(group.matrix[:, a, b], np.where(scale > 1e-12, scale, 0), 0.0), -1, 1)
        return np.zeros(len(self.times))

    def bottlenecks(self) -> list[str]:
        """The nodes by their longest mean queue, longest first."""
        return sorted(self, key=lambda name: -np.nan_to_num(peak_queue(self[name])[0]))

    def summary(
        self, interval: float | str | None = None, *, by_class: bool = False, errors: bool = False
    ) -> "DataFrame":
        """A row per node, or per node and reporting interval. Shares and waits are weighted by arrivals.

        `by_class` adds a `class` column, which is blank for all together. `errors` adds a simulation's `_se` columns.
        """
        import pandas as pd

        with located("interval"):
            edges = interval_edges(self.horizon, None if interval is None else self.clock.positive_duration(interval))
        if (count := len(self) * (len(edges) - 1)) > _MOST_ROWS:
            raise TooLargeError(
                f"it would have {count:,} rows; the limit is {_MOST_ROWS:,}. Lengthen it", ("interval",)
            )
        rows = []
        for name, kind, node in self.parts(by_class):
            labels = {
                "node": name,
                **({"class": kind or ""} if by_class else {}),
                "start": edges[:-1],
                "end": edges[1:],
            }
            peak = dict(zip(("peak_queue", "peak_time"), peak_queue(node), strict=True)) if interval is None else {}
            spread = {f"{key}_se": each for key, each in summary_errors(node, edges).items()} if errors else {}
            rows.append(pd.DataFrame(labels | summarize(node, edges) | peak | spread))
        table = pd.concat(rows, ignore_index=True)
        return table.fillna({key: 0.0 for key in table if str(key).startswith(("blocked_mean", "overtime"))})
