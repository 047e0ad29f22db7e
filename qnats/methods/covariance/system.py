"""The covariance equations of one connected network: their state, its layout, and the run."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.errors import NumericalError
from qnats.kernels.counts import COUNTS
from qnats.kernels.packed import pack_network
from qnats.kernels.stepping import STATE, VECTORS
from qnats.methods.covariance import integrate as run
from qnats.methods.covariance.assembly import fixed_nodes, inlets, new_general, new_scratch
from qnats.methods.covariance.environments import plan_sources
from qnats.methods.covariance.features import place_knots, regression
from qnats.methods.covariance.layout import (
    MOST_RAMPS,
    NOWHERE,
    SUM,
    General,
    Layout,
    Scratch,
    Sums,
)
from qnats.methods.covariance.recording import Piece, node_trace
from qnats.methods.covariance.service import Service, into_overtime
from qnats.results.trace import NodeTrace

_SAMPLES_PER_CALL = 64
_STEPS_PER_CALL = 300
_WORST_NEGATIVE = 1e-4


class System:
    def __init__(self, services: Sequence[Service], samples: Floats, most_environments: int) -> None:
        self._services, self._samples = services, samples
        self._stations = stations = [service.station for service in services]
        self._network = pack_network(stations)
        self.sources = sources = plan_sources(stations, self._network, samples, most_environments)
        self._lowest = [station.initial for station in stations]
        self._bands = [  # for each node, [environment, phase, stage, n - lowest]
            np.einsum(
                "e,z,j->ezj",
                sources.shares,
                [1.0] if node in sources.conditioned else each.station.source.initial,
                each.phases.initial,
            )[..., None]
            for node, each in enumerate(services)
        ]
        self._knots = [np.array([0.0, 1.0])] * len(stations)
        self._matrix = np.zeros((len(sources.shares), *[sum(self._sizes())] * 2))
        self._overtime = [np.zeros((len(each.stages) + 2) * each.station.finishes_shift) for each in services]
        self._counts = np.zeros(len(stations) * (COUNTS + 1))
        self._nodes = fixed_nodes(services, sources.conditioned)
        self._phase_features = np.zeros(
            (self._network.first_phase[-1], max(each.shape[1] for each in sources.features))
        )
        for first, features in zip(self._network.first_phase, sources.features, strict=False):
            self._phase_features[first : first + len(features), : features.shape[1]] = features
        self._inlets = inlets(stations)
        self._staffing_changes = np.unique(np.concatenate([station.servers.knots[1:] for station in stations]))

    @property
    def clamped(self) -> Floats:
        return np.asarray(self._nodes["clamped"])

    def solve(
        self, progress: Callable[[float], None], most_steps: float, targets: Mapping[str, float]
    ) -> tuple[list[NodeTrace], Floats]:
        """Each node's trace, and the covariances [time, node, node]."""
        samples, nodes = self._samples, len(self._stations)
        counts, covariances = np.zeros((nodes, len(samples), COUNTS)), np.zeros((len(samples), nodes, nodes))
        overtime = np.zeros((len(samples), sum(map(len, self._overtime)) + nodes))
        clock, urgency = np.array([(0, np.inf, np.inf, 0, 0)], run.CLOCK)[0], 0
        pieces: list[list[Piece]] = [[] for _ in range(nodes)]
        while True:
            t, first = clock["t"], clock["sample"]
            self.adapt(t, urgency)
            layout, scratch, sums, general, work = self.pack()
            columns = self._nodes["stages"] * self._nodes["width"]
            bands = np.zeros((2, _SAMPLES_PER_CALL, columns.sum()))
            history = run.History(samples, bands[0], bands[1], counts, overtime, covariances)
            until = self._staffing_changes[np.searchsorted(self._staffing_changes[:-1], t, "right")]
            status = run.integrate(
                self._network, layout, scratch, sums, general, work, clock, history, until, _STEPS_PER_CALL
            )
            self._unpack(work[STATE])
            if recorded := clock["sample"] - first:
                for node, own in enumerate(np.split(bands[:, :recorded].copy(), np.cumsum(columns[:-1]), axis=2)):
                    pieces[node].append((self._lowest[node], own.reshape(2, recorded, *self._bands[node].shape[2:])))
            if status == run.FINISHED:
                return self._traces(pieces, history, targets)
            is_negative = not work[STATE, : layout.matrix_start].min() > -_WORST_NEGATIVE
            if status == run.STALLED or clock["steps"] > most_steps or is_negative:
                raise NumericalError(f"the covariance equations became unstable at t = {t:g}. Use another method")
            urgency = urgency + 1 if status == run.OUTGROWN and clock["t"] == t else 0
            progress(clock["t"] / samples[-1])

    def _sizes(self) -> list[int]:
        return [
            len(knots) - 1 + each.shape[1] + (len(service.stages) > 1)
            for knots, each, service in zip(self._knots, self.sources.features, self._services, strict=True)
        ]

    def _marginal(self, node: int) -> tuple[Ints, Floats]:
        marginal = np.maximum(self._bands[node].sum(axis=(0, 1, 2)), 0)
        return self._lowest[node] + np.arange(len(marginal)), marginal

    def adapt(self, t: float, urgency: int) -> None:
        """Fit each band to its node's probability with room to spare, and move the knots that are going stale."""
        for node, station in enumerate(self._stations):
            placed, servers = self._nodes[node], float(station.servers(t))
            if station.features and placed["placed_servers"] not in (-1, servers):
                self._change_shift(node, placed["placed_servers"], servers)
            levels, marginal = self._marginal(node)
            mean = float(marginal @ levels)
            spread = float(np.sqrt(marginal @ (levels - mean) ** 2))
            is_stale = run.is_stale(mean - placed["placed_mean"], spread, placed["placed_spread"], 0.5)
            if servers != placed["placed_servers"] or is_stale:
                if len(self._stations) > 1:
                    self._move_knots(node, place_knots(marginal, self._lowest[node], servers, station.capacity), levels)
                placed["placed_servers"], placed["placed_mean"], placed["placed_spread"] = servers, mean, spread
            held = levels[marginal > run.EDGE / 30]
            room = int(8 + (held[-1] - held[0]) / 5) << urgency
            self._move_band(node, max(int(held[0]) - room, 0), min(int(held[-1]) + room, station.capacity))

    def _change_shift(self, node: int, before: float, after: float) -> None:
        service, (levels, marginal) = self._services[node], self._marginal(node)
        if after > before:
            self._bands[node] = service.restaffed(self._bands[node], levels.astype(float), before, after)
            return
        busy = np.minimum(levels, before)
        gone, band = np.maximum(busy - after, 0), self._bands[node]
        moved = gone.astype(np.int64) * service.station.finishes_shift
        self._move_knots(
            node, self._knots[node], levels - moved, float(1 - marginal @ gone / (marginal @ busy + 1e-12))
        )
        if service.station.finishes_shift:
            self._overtime[node] = into_overtime(
                self._overtime[node], band.sum(axis=(0, 1)), levels.astype(float), gone
            )
            firsts = np.flatnonzero(np.diff(levels - moved, prepend=-1))
            self._bands[node], self._lowest[node] = np.add.reduceat(band, firsts, axis=3), int(levels[0] - moved[0])

    def _move_knots(self, node: int, knots: Floats, moved_to: Ints, work_kept: float = 1.0) -> None:
        """Carry C over to other knots, with the node's levels moved and only a share of its work kept."""
        levels = self._lowest[node] + np.arange(len(moved_to), dtype=float)
        if np.array_equal(knots, self._knots[node]) and work_kept == 1:
            return
        sizes, band = self._sizes(), self._bands[node]
        start, end = sum(sizes[:node]), sum(sizes[: node + 1])
        change = regression(
            self._knots[node], knots, self.sources.features[node], band.sum(axis=2), levels, moved_to.astype(float)
        )
        if band.shape[2] > 1:
            change = np.pad(change, ((0, 0), (0, 1), (0, 1)))
            change[:, -1, -1] = work_kept
        for _ in ("rows", "columns"):
            parts = [self._matrix[:, :start], change @ self._matrix[:, start:end], self._matrix[:, end:]]
            self._matrix = np.concatenate(parts, axis=1).transpose(0, 2, 1)
        self._knots[node] = knots

    def _move_band(self, node: int, lowest: int, highest: int) -> None:
        old, shift = self._bands[node], self._lowest[node] - lowest
        new = np.zeros((*old.shape[:3], highest - lowest + 1))
        first, last = max(-shift, 0), min(old.shape[3], new.shape[3] - shift)
        new[..., first + shift : last + shift] = old[..., first:last]
        new[..., first + shift] += old[..., :first].sum(axis=3)
        new[..., last + shift - 1] += old[..., last:].sum(axis=3)
        self._bands[node], self._lowest[node] = new, lowest

    def pack(self) -> tuple[Layout, Scratch, Sums, General | None, Floats]:
        """What the kernels need, with the state in the first row of the last."""
        sizes, nodes = self._sizes(), self._nodes
        cells, features = np.cumsum([0, *(band.size for band in self._bands)]), np.cumsum([0, *sizes])
        _, nodes["phases"], _, nodes["width"] = np.transpose([band.shape for band in self._bands])
        nodes["lowest"], nodes["cell"], nodes["rows"] = self._lowest, cells[:-1], nodes["phases"] * nodes["stages"]
        nodes["feature"], nodes["features"], nodes["level_features"] = (
            features[:-1],
            sizes,
            sizes - (nodes["stages"] > 1) * 1,
        )
        nodes["ramps"] = [len(own) - 1 for own in self._knots]
        for knots, own in zip(nodes["knots"], self._knots, strict=True):
            knots[: len(own)] = own
        lengths = np.array([len(each) for each in self._overtime])
        nodes["overtime"] = np.where(lengths, cells[-1] + self._matrix.size + lengths.cumsum() - lengths, NOWHERE)
        state = np.concatenate(
            [*(band.ravel() for band in self._bands), self._matrix.ravel(), *self._overtime, self._counts]
        )
        work = np.empty((VECTORS, len(state)))
        work[STATE] = state
        environments, size = len(self.sources.shares), int(features[-1])
        starts = int(cells[-1]), len(state) - len(self._counts)
        layout = Layout(nodes, self._phase_features, self.sources.switches, *self._inlets, environments, size, *starts)
        sums = Sums(*np.zeros((4, nodes["phases"].max(), MOST_RAMPS), SUM))
        return layout, new_scratch(layout, self._network.curves[-1]), sums, new_general(layout, self._services), work

    def _unpack(self, state: Floats) -> None:
        parts = np.split(state, np.cumsum([each.size for each in (*self._bands, self._matrix, *self._overtime)]))
        nodes = len(self._bands)
        self._bands = [new.reshape(old.shape) for new, old in zip(parts, self._bands, strict=False)]
        self._matrix, self._overtime, self._counts = (
            parts[nodes].reshape(self._matrix.shape),
            parts[nodes + 1 : -1],
            parts[-1],
        )

    def _traces(
        self, pieces: list[list[Piece]], history: run.History, targets: Mapping[str, float]
    ) -> tuple[list[NodeTrace], Floats]:
        traces, covariances = [], history.covariances + history.covariances.transpose(0, 2, 1)
        *states, so_far = np.split(history.overtime, np.cumsum([len(each) for each in self._overtime]), axis=1)
        for node, service in enumerate(self._services):
            overtime = np.column_stack([states[node], so_far[:, node]]) if service.station.finishes_shift else None
            target = targets.get(service.station.name, 0.0)
            traces.append(node_trace(service, self._samples, pieces[node], history.counts[node], overtime, target))
            covariances[:, node, node] = traces[-1].present.variance
        return traces, covariances
