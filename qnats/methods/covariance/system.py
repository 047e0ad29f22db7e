"""The covariance equations of one connected network: their state, its layout, and the run."""

from collections.abc import Callable, Sequence

import numpy as np

from qnats.arrays import Floats
from qnats.errors import NumericalError
from qnats.kernels.counts import COUNTS
from qnats.kernels.packed import pack_network
from qnats.kernels.stepping import STATE, VECTORS
from qnats.methods.covariance import integrate as run
from qnats.methods.covariance.environments import plan_sources
from qnats.methods.covariance.features import place_knots, regression
from qnats.methods.covariance.layout import FEATURE, LOCAL, MOST_RAMPS, NODE, PROJECTION, SUM, Layout, Scratch, Sums
from qnats.queues.station import Station
from qnats.results.trace import Distribution, NodeTrace

_SAMPLES_PER_CALL = 64
_STEPS_PER_CALL = 300
_WORST_NEGATIVE = 1e-4


class System:
    def __init__(self, stations: Sequence[Station], samples: Floats, most_environments: int) -> None:
        self._stations, self._samples, self._network = stations, samples, pack_network(stations)
        self.sources = sources = plan_sources(stations, self._network, samples, most_environments)
        self._lowest = [station.initial for station in stations]
        self._bands = [  # for each node, [environment, phase, n - lowest]
            np.outer(sources.shares, [1.0] if node in sources.conditioned else station.source.initial)[:, :, None]
            for node, station in enumerate(stations)
        ]
        self._knots = [np.array([0.0, 1.0])] * len(stations)
        self._matrix = np.zeros((len(sources.shares), *[sum(self._sizes())] * 2))
        self._counts = np.zeros(len(stations) * COUNTS)
        self._nodes = np.zeros(len(stations), NODE)
        self._nodes["placed_servers"] = -1
        self._nodes["is_conditioned"][list(sources.conditioned)] = True
        self._phase_features = np.zeros(
            (self._network.first_phase[-1], max(each.shape[1] for each in sources.features))
        )
        for first, features in zip(self._network.first_phase, sources.features, strict=False):
            self._phase_features[first : first + len(features), : features.shape[1]] = features
        self._staffing_changes = np.unique(np.concatenate([station.servers.knots[1:] for station in stations]))

    @property
    def clamped(self) -> Floats:
        return np.asarray(self._nodes["clamped"])

    def solve(self, progress: Callable[[float], None], most_steps: float) -> tuple[list[NodeTrace], Floats]:
        """Each node's trace, and the covariances [time, node, node]."""
        samples, nodes = self._samples, len(self._stations)
        counts, covariances = np.zeros((nodes, len(samples), COUNTS)), np.zeros((len(samples), nodes, nodes))
        clock, urgency = np.array([(0, np.inf, np.inf, 0, 0)], run.CLOCK)[0], 0
        pieces: list[list[tuple[int, Floats]]] = [[] for _ in range(nodes)]
        while True:
            t, first = clock["t"], clock["sample"]
            self.adapt(t, urgency)
            layout, scratch, sums, work = self.pack()
            widths = self._nodes["width"]
            bands = np.zeros((2, _SAMPLES_PER_CALL, widths.sum()))
            history = run.History(samples, bands[0], bands[1], counts, covariances)
            until = self._staffing_changes[np.searchsorted(self._staffing_changes[:-1], t, "right")]
            status = run.integrate(self._network, layout, scratch, sums, work, clock, history, until, _STEPS_PER_CALL)
            self._unpack(layout, work[STATE])
            if recorded := clock["sample"] - first:
                for node, own in enumerate(np.split(bands[:, :recorded], np.cumsum(widths[:-1]), axis=2)):
                    pieces[node].append((self._lowest[node], own))
            if status == run.FINISHED:
                return self._traces(pieces, counts, covariances)
            is_negative = not work[STATE, : layout.matrix_start].min() > -_WORST_NEGATIVE
            if status == run.STALLED or clock["steps"] > most_steps or is_negative:
                raise NumericalError(f"the covariance equations became unstable at t = {t:g}. Use another method")
            urgency = urgency + 1 if status == run.OUTGROWN and clock["t"] == t else 0
            progress(clock["t"] / samples[-1])

    def _sizes(self) -> list[int]:
        return [len(knots) - 1 + each.shape[1] for knots, each in zip(self._knots, self.sources.features, strict=True)]

    def adapt(self, t: float, urgency: int) -> None:
        """Fit each band to its node's probability with room to spare, and move the knots that are going stale."""
        for node, station in enumerate(self._stations):
            marginal = np.maximum(self._bands[node].sum(axis=(0, 1)), 0)
            levels = self._lowest[node] + np.arange(len(marginal))
            mean, servers = marginal @ levels, float(station.servers(t))
            spread = np.sqrt(marginal @ (levels - mean) ** 2)
            placed = self._nodes[node]
            if servers != placed["placed_servers"] or run.is_stale(
                mean - placed["placed_mean"], spread, placed["placed_spread"], 0.5
            ):
                self._move_knots(node, place_knots(marginal, self._lowest[node], servers, station.capacity))
                placed["placed_servers"], placed["placed_mean"], placed["placed_spread"] = servers, mean, spread
            held = levels[marginal > run.EDGE / 30]
            room = int(8 + (held[-1] - held[0]) / 5) << urgency
            self._move_band(node, max(int(held[0]) - room, 0), min(int(held[-1]) + room, station.capacity))

    def _move_knots(self, node: int, knots: Floats) -> None:
        if np.array_equal(knots, self._knots[node]):
            return
        sizes = self._sizes()
        start, end = sum(sizes[:node]), sum(sizes[: node + 1])
        change = regression(
            self._knots[node], knots, self.sources.features[node], self._bands[node], self._lowest[node]
        )
        for _ in ("rows", "columns"):
            parts = [self._matrix[:, :start], change @ self._matrix[:, start:end], self._matrix[:, end:]]
            self._matrix = np.concatenate(parts, axis=1).transpose(0, 2, 1)
        self._knots[node] = knots

    def _move_band(self, node: int, lowest: int, highest: int) -> None:
        old, shift = self._bands[node], self._lowest[node] - lowest
        new = np.zeros((*old.shape[:2], highest - lowest + 1))
        first, last = max(-shift, 0), min(old.shape[2], new.shape[2] - shift)
        new[:, :, first + shift : last + shift] = old[:, :, first:last]
        new[:, :, first + shift] += old[:, :, :first].sum(axis=2)
        new[:, :, last + shift - 1] += old[:, :, last:].sum(axis=2)
        self._bands[node], self._lowest[node] = new, lowest

    def pack(self) -> tuple[Layout, Scratch, Sums, Floats]:
        """What the kernels need, with the state in the first row of the last."""
        sizes, nodes = self._sizes(), self._nodes
        cells, features = np.cumsum([0, *(band.size for band in self._bands)]), np.cumsum([0, *sizes])
        _, nodes["phases"], nodes["width"] = np.transpose([band.shape for band in self._bands])
        nodes["lowest"], nodes["cell"], nodes["feature"], nodes["features"] = (
            self._lowest,
            cells[:-1],
            features[:-1],
            sizes,
        )
        nodes["ramps"] = [len(own) - 1 for own in self._knots]
        for knots, own in zip(nodes["knots"], self._knots, strict=True):
            knots[: len(own)] = own
        state = np.concatenate([*(band.ravel() for band in self._bands), self._matrix.ravel(), self._counts])
        work = np.empty((VECTORS, len(state)))
        work[STATE] = state
        environments, size, curves = len(self.sources.shares), int(features[-1]), self._network.curves[-1]
        starts = int(cells[-1]), len(state) - len(self._counts)
        layout = Layout(nodes, self._phase_features, self.sources.switches, environments, size, *starts)
        scratch = Scratch(
            cursor=np.zeros(curves, np.int64),
            values=np.zeros(curves),
            shares=np.zeros(environments),
            projections=np.zeros((environments, len(nodes)), PROJECTION),
            features=np.zeros((environments, size), FEATURE),
            local=np.zeros(1, LOCAL)[0],
            half=np.empty((environments, size, size)),
            flux=np.zeros(size),
            gap=np.zeros(size),
            flow=np.zeros(cells[-1]),
        )
        return layout, scratch, Sums(*np.zeros((4, nodes["phases"].max(), MOST_RAMPS), SUM)), work

    def _unpack(self, layout: Layout, state: Floats) -> None:
        *bands, matrix, self._counts = np.split(
            state, [*np.cumsum([band.size for band in self._bands]), layout.counts_start]
        )
        self._bands = [new.reshape(old.shape) for new, old in zip(bands, self._bands, strict=True)]
        self._matrix = matrix.reshape(self._matrix.shape)

    def _traces(
        self, pieces: list[list[tuple[int, Floats]]], counts: Floats, covariances: Floats
    ) -> tuple[list[NodeTrace], Floats]:
        traces, covariances = [], covariances + covariances.transpose(0, 2, 1)
        for node, parts in enumerate(pieces):
            present, flow = (
                Distribution.join(
                    [Distribution(np.full(bands.shape[1], lowest), bands[kind]) for lowest, bands in parts]
                )
                for kind in range(2)
            )
            traces.append(NodeTrace.of_flows(present.lowest, present.bands, flow.bands, counts[node]))
            covariances[:, node, node] = traces[-1].present.variance
        return traces, covariances
