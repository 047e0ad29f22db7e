"""What an analysis found. The public `Result` adds its tables, pictures and files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qnats.arrays import Floats
from qnats.errors import QnatsError, choices, located, shown
from qnats.results.metrics import ratio
from qnats.results.moments import Stages
from qnats.results.node_result import NodeResult
from qnats.results.summary import Totals, interval_edges, peak_queue, summarize
from qnats.units import Clock

if TYPE_CHECKING:
    from pandas import DataFrame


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

    def summary(self, interval: float | str | None = None) -> "DataFrame":
        """A row per node, or per node and reporting interval. Shares and waits are weighted by arrivals."""
        import pandas as pd

        with located("interval"):
            edges = interval_edges(self.horizon, None if interval is None else self.clock.positive_duration(interval))
        rows = []
        for name, node in self.items():
            peak = dict(zip(("peak_queue", "peak_time"), peak_queue(node), strict=True)) if interval is None else {}
            rows.append(
                pd.DataFrame({"node": name, "start": edges[:-1], "end": edges[1:], **summarize(node, edges), **peak})
            )
        return pd.concat(rows, ignore_index=True)
