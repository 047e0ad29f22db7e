"""The right-hand sides: of each node's probabilities, of the covariances, and of moves between environments.

Each function adds h times its terms to `out`, so that together they take one Euler step.
"""

from qnats.arrays import Floats
from qnats.kernels.compile import at, leaf
from qnats.kernels.counts import ABANDONED, ARRIVED, BUSY_TIME, COUNTS, LOST, PRESENT_TIME, SERVED
from qnats.kernels.lookup import ABANDONMENT, SERVERS, SERVICE
from qnats.kernels.packed import PackedNetwork
from qnats.methods.covariance import layout as ids
from qnats.methods.covariance.layout import Layout, Scratch
from qnats.methods.covariance.projection import move_rate, ramp_levels


@leaf
def covariance_rows(
    network: PackedNetwork, layout: Layout, scratch: Scratch, y: Floats, environment: int, node: int
) -> float:
    """Fill the node's rows of X, and row[0] with the covariance of its routed arrival rate. Returns its mean."""
    nodes, inward, total = layout.nodes, network.inward, layout.size
    first, size = nodes[node, ids.FEATURE], nodes[node, ids.FEATURES]
    matrix = layout.matrix_start + environment * total * total
    vectors, matrices, half, flux = (
        scratch.vectors,
        scratch.matrices[environment],
        scratch.half[environment],
        scratch.row[0],
    )
    rate = 0.0
    for column in range(total):
        flux[column] = 0.0
    for route in range(inward.first[node], inward.first[node + 1]):
        feeder = inward.nodes[route]
        rate += inward.shares[route] * scratch.outflow[environment, feeder]
        for k in range(nodes[feeder, ids.FEATURE], nodes[feeder, ids.FEATURE] + nodes[feeder, ids.FEATURES]):
            weight, origin = inward.shares[route] * vectors[ids.SERVICE_SLOPE, environment, k], matrix + k * total
            for column in range(total):
                flux[column] += weight * y[at(origin + column)]
    drift = scratch.small[0]
    for j in range(size):
        for k in range(size):
            drift[j, k] = matrices[node, ids.DRIFT, j, k] + rate * matrices[node, ids.ARRIVAL_MAP, j, k]
        gain = vectors[ids.ARRIVAL_GAIN, environment, first + j]
        for column in range(total):
            half[at(first + j), column] = gain * flux[column]
    _add_product(drift, size, y[matrix + first * total :], half[first:], 1.0)
    for route in range(inward.first[node], inward.first[node + 1]):
        # A customer who leaves the feeder and arrives here changes both nodes at once.
        feeder, share = inward.nodes[route], inward.shares[route]
        start, count, mapped = nodes[feeder, ids.FEATURE], nodes[feeder, ids.FEATURES], scratch.row[1]
        for j in range(size):
            for k in range(count):
                value = 0.0
                for i in range(size):
                    value += matrices[node, ids.ARRIVAL_MAP, j, i] * y[at(matrix + (first + i) * total + start + k)]
                mapped[k] = value
            gain = scratch.shares[environment] * vectors[ids.ARRIVAL_GAIN, environment, first + j]
            for k in range(count):
                value = gain * vectors[ids.DEPARTURE_BIAS, environment, at(start + k)]
                for i in range(count):
                    value += mapped[i] * matrices[feeder, ids.DEPARTURE_MAP, i, k]
                half[at(first + j), at(start + k)] += share * value
    return rate


@leaf
def _add_product(small: Floats, size: int, rows: Floats, out: Floats, weight: float) -> None:
    """out[:size] += weight × small × (the first `size` rows of C in `rows`), four terms to a pass."""
    total, last = out.shape[1], size - 1
    for j in range(size):
        for k in range(0, size, 4):
            a, b = weight * small[j, k], weight * small[j, k + 1] if k + 1 < size else 0.0
            c = weight * small[j, k + 2] if k + 2 < size else 0.0
            d = weight * small[j, k + 3] if k + 3 < size else 0.0
            p, q, r, s = k * total, min(k + 1, last) * total, min(k + 2, last) * total, min(k + 3, last) * total
            for i in range(total):
                out[j, i] += a * rows[at(p + i)] + b * rows[at(q + i)] + c * rows[at(r + i)] + d * rows[at(s + i)]


@leaf
def routed_flow(
    network: PackedNetwork, layout: Layout, scratch: Scratch, y: Floats, environment: int, node: int, rate: float
) -> float:
    """Fill the node's `flow` with routed arrivals by the state they find, and return their highest rate.

    The closure makes that rate linear in the features. Keeping it between zero and what the feeders could
    deliver, and the total as it is, keeps probabilities from going negative and conserves customers.
    """
    nodes, flow, slopes = layout.nodes, scratch.flow, scratch.row[1]
    first, size, ramps = nodes[node, ids.FEATURE], nodes[node, ids.FEATURES], nodes[node, ids.RAMPS]
    width, phases, share = nodes[node, ids.WIDTH], nodes[node, ids.PHASES], scratch.shares[environment]
    base, most, total, highest = rate, 0.0, 0.0, 0.0
    for j in range(size):
        slope = 0.0
        for k in range(size):
            slope += scratch.matrices[environment, node, ids.INVERSE_GRAM, j, k] * scratch.row[0, first + k]
        slopes[j] = slope / max(share, 1e-30)
        base -= slopes[j] * scratch.vectors[ids.MEAN, environment, first + j]
    for route in range(network.inward.first[node], network.inward.first[node + 1]):
        feeder = network.inward.nodes[route]
        busy = min(
            scratch.values[network.curves[feeder] + SERVERS], nodes[feeder, ids.LOWEST] + nodes[feeder, ids.WIDTH] - 1.0
        )
        most += network.inward.shares[route] * busy * scratch.values[network.curves[feeder] + SERVICE]
    start_cell = nodes[node, ids.CELL] + environment * phases * width
    for phase in range(phases):
        cell, level = start_cell + phase * width, base
        for f in range(ramps, size):
            level += slopes[f] * layout.phase_features[network.first_phase[node] + phase, f - ramps]
        for ramp in range(ramps):
            start, end = ramp_levels(layout, node, ramp)
            slope = slopes[ramp] / (layout.knots[node, ramp + 1] - layout.knots[node, ramp])
            origin = level + slope * (nodes[node, ids.LOWEST] - layout.knots[node, ramp])
            for n in range(start, end):
                flow[at(cell + n)] = part = max(y[at(cell + n)], 0.0) * min(max(origin + slope * n, 1e-6 * rate), most)
                total += part
            if end > start:
                highest = max(highest, origin + slope * start, origin + slope * (end - 1))
            level += slopes[ramp]
    scale = rate * max(share, 0.0) / total if total > 0 else 0.0
    if total > 0.01 * share * most:  # a trickle says nothing
        scratch.clamped[node] = max(scratch.clamped[node], share * abs(scale - 1))
    for i in range(phases * width):
        flow[at(start_cell + i)] *= scale
    return min(highest, most) * scale


@leaf
def own_moves(
    network: PackedNetwork,
    layout: Layout,
    scratch: Scratch,
    y: Floats,
    out: Floats,
    h: float,
    environment: int,
    node: int,
) -> float:
    """Routed arrivals, departures and the node's own source. Returns the highest rate of the last two."""
    nodes, flow, curves = layout.nodes, scratch.flow, network.curves[node]
    servers, mu, theta = (
        scratch.values[curves + SERVERS],
        scratch.values[curves + SERVICE],
        scratch.values[curves + ABANDONMENT],
    )
    lowest, width, phases = nodes[node, ids.LOWEST], nodes[node, ids.WIDTH], nodes[node, ids.PHASES]
    leave, start = mu * (1 - network.self_loop[node]), nodes[node, ids.CELL] + environment * phases * width
    busy = waiting = drain = 0.0
    for phase in range(phases):
        cell, rise, fall = start + phase * width, 0.0, 0.0
        for n in range(width):
            level, p = float(lowest + n), y[at(cell + n)]
            serving = p * min(level, servers)
            queueing = p * level - serving
            busy, waiting = busy + serving, waiting + queueing
            if n > 0:
                fall = h * (leave * serving + theta * queueing)
                out[at(cell + n - 1)] += fall - rise
                out[at(cell + n)] += rise - fall
            rise = h * flow[at(cell + n)]
    for phase in range(0 if nodes[node, ids.IS_CONDITIONED] else phases):
        index, rate = network.first_phase[node] + phase, 0.0
        for move in range(network.first_move[index], network.first_move[index + 1]):
            speed, target = move_rate(network, scratch, node, move), start + network.moves[move, ids.ENTERED] * width
            _transfer(y, out, flow, start + phase * width, target, width, network.moves[move, ids.ARRIVES], speed, h)
            rate += speed
        drain = max(drain, rate)
    counts = layout.counts_start + node * COUNTS
    out[counts + SERVED] += h * mu * busy
    out[counts + ABANDONED] += h * theta * waiting
    out[counts + PRESENT_TIME] += h * (busy + waiting)
    out[counts + BUSY_TIME] += h * busy
    top = lowest + width - 1.0
    return float(drain + leave * min(top, servers) + theta * max(top - servers, 0.0))


@leaf
def _transfer(
    y: Floats, out: Floats, flow: Floats, origin: int, target: int, width: int, arrives: int, rate: float, h: float
) -> None:
    for n in range(width):
        out[at(origin + n)] -= h * rate * y[at(origin + n)]
    for n in range(width - arrives):
        out[at(target + n + arrives)] += h * rate * y[at(origin + n)]
    if arrives:
        out[target + width - 1] += h * rate * y[origin + width - 1]
        for n in range(width):
            flow[at(origin + n)] += rate * y[at(origin + n)]


@leaf
def switch(layout: Layout, scratch: Scratch, y: Floats, out: Floats, h: float, move: int) -> float:
    """One move of the environment: the law of total covariance, after the arrival that the move may bring."""
    nodes, total, source = layout.nodes, layout.size, layout.switches[move, ids.NODE]
    left, entered, arrives = (
        layout.switches[move, ids.LEFT],
        layout.switches[move, ids.ENTERED],
        layout.switches[move, ids.ARRIVES],
    )
    rate = layout.switch_weights[move] * scratch.values[layout.switches[move, ids.CURVE]]
    for node in range(len(nodes)):
        if node == source or left != entered:
            cell, cells = nodes[node, ids.CELL], nodes[node, ids.PHASES] * nodes[node, ids.WIDTH]
            _transfer(
                y,
                out,
                scratch.flow,
                cell + left * cells,
                cell + entered * cells,
                cells,
                arrives * (node == source),
                rate,
                h,
            )
    first, size = nodes[source, ids.FEATURE], nodes[source, ids.FEATURES]
    origin, target = layout.matrix_start + left * total * total, layout.matrix_start + entered * total * total
    if arrives:
        _add_product(
            scratch.matrices[left, source, ids.ARRIVAL_MAP],
            size,
            y[origin + first * total :],
            scratch.half[entered, first:],
            rate,
        )
    if left != entered:
        gap = scratch.row[0]
        for k in range(total):
            gap[k] = scratch.vectors[ids.MEAN, left, k] - scratch.vectors[ids.MEAN, entered, k]
        for k in range(first, first + size * arrives):
            gap[k] += scratch.vectors[ids.ARRIVAL_GAIN, left, k]
        for j in range(total):
            weight = h * rate * scratch.shares[left] * gap[j]
            for k in range(total):
                out[at(target + j * total + k)] += h * rate * y[at(origin + j * total + k)] + weight * gap[k]
        for k in range(total * total):
            out[at(origin + k)] -= h * rate * y[at(origin + k)]
    return float(rate)


@leaf
def finish(network: PackedNetwork, layout: Layout, scratch: Scratch, out: Floats, h: float) -> None:
    """C' = X + Xᵀ between different nodes; and count the arrivals."""
    nodes, total = layout.nodes, layout.size
    for node in range(len(nodes)):
        first, end = nodes[node, ids.FEATURE], nodes[node, ids.FEATURE] + nodes[node, ids.FEATURES]
        for environment in range(layout.environments):
            matrix, half = layout.matrix_start + environment * total * total, scratch.half[environment]
            for k in range(first):
                for j in range(first, end):
                    i = at(matrix + k * total + j)
                    out[i] = out[at(matrix + j * total + k)] = out[i] + h * (half[at(j), k] + half[k, at(j)])
            for j in range(first, end):
                for k in range(first, end):
                    out[at(matrix + j * total + k)] = 0.0
        cell, width, arrived, lost = nodes[node, ids.CELL], nodes[node, ids.WIDTH], 0.0, 0.0
        for i in range(layout.environments * nodes[node, ids.PHASES] * width):
            arrived += scratch.flow[at(cell + i)]
        if nodes[node, ids.LOWEST] + width - 1 == network.capacity[node]:
            for row in range(layout.environments * nodes[node, ids.PHASES]):
                lost += scratch.flow[cell + row * width + width - 1]
        out[layout.counts_start + node * COUNTS + ARRIVED] += h * arrived
        out[layout.counts_start + node * COUNTS + LOST] += h * lost
