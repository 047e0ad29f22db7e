"""The right-hand sides of docs/covariance.md: of each node's probabilities, of C, and of moves between environments.

Each function adds h times its terms to `out`, so that together they take one Euler step.
"""

from qnats.arrays import Floats, Record
from qnats.kernels.compile import at, leaf
from qnats.kernels.counts import ABANDONED, ARRIVED, BUSY_TIME, COUNTS, LOST, PRESENT_TIME, SERVED
from qnats.kernels.packed import PackedNetwork
from qnats.methods.covariance.layout import AFTER_SERVICE, General, Layout, Scratch
from qnats.methods.covariance.levels import first_cell, move_rate, moves_from, ramp_levels


@leaf
def routed_rate(layout: Layout, scratch: Scratch, y: Floats, environment: int, index: int) -> float:
    """Return λ_i = Σ_k r_ki out_k, and fill `flux` with Σ_k r_ki v_kᵀ C_k·."""
    total, flux, rate = layout.size, scratch.flux, 0.0
    matrix = layout.matrix_start + environment * total * total
    for column in range(total):
        flux[column] = 0.0
    for inlet in layout.inlets[layout.first_inlet[index] : layout.first_inlet[index + 1]]:
        feeder = layout.nodes[inlet.node]
        rate += inlet.share * scratch.projections[environment, inlet.node].outflow[inlet.outlet]
        for k in range(feeder.feature, feeder.feature + feeder.features):
            weight, origin = inlet.share * scratch.features[environment, k].slope[inlet.outlet], matrix + k * total
            for column in range(total):
                flux[column] += weight * y[at(origin + column)]
    return rate


@leaf
def covariance_rows(layout: Layout, scratch: Scratch, y: Floats, environment: int, index: int, rate: float) -> None:
    """Fill the node's rows of X: X_ij = A_i C_ij + b_i flux_j + r_ji (b_i g_j + M_i C_ij H_j)."""
    total, local = layout.size, scratch.local
    first, size = layout.nodes[index].feature, layout.nodes[index].features
    rows = y[layout.matrix_start + (environment * total + first) * total :]
    own, features, half = (
        scratch.projections[environment, index],
        scratch.features[environment],
        scratch.half[environment],
    )
    for j in range(size):
        for k in range(size):
            local.drift[j, k] = own.drift[j, k] + rate * own.arrival_map[j, k]
        gain = features[first + j].arrival_gain
        for column in range(total):
            half[at(first + j), column] = gain * scratch.flux[column]
    _add_product(local.drift, size, rows, half[first:], 1.0)
    for inlet in layout.inlets[layout.first_inlet[index] : layout.first_inlet[index + 1]]:
        # A customer who leaves the feeder and arrives here changes both nodes at once.
        feeder, share, outlet = inlet.node, inlet.share, inlet.outlet
        start, count = layout.nodes[feeder].feature, layout.nodes[feeder].features
        departure_map = scratch.projections[environment, feeder].departure_map
        for j in range(size):
            for k in range(count):
                value = 0.0
                for i in range(size):
                    value += own.arrival_map[j, i] * rows[at(i * total + start + k)]
                local.mapped[k] = value
            gain = scratch.shares[environment] * features[first + j].arrival_gain
            for k in range(count):
                value = gain * features[at(start + k)].bias[outlet]
                for i in range(count if outlet == AFTER_SERVICE else 0):
                    value += local.mapped[i] * departure_map[i, k]
                half[at(first + j), at(start + k)] += share * value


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
    network: PackedNetwork,
    layout: Layout,
    scratch: Scratch,
    general: General | None,
    y: Floats,
    environment: int,
    index: int,
    rate: float,
) -> float:
    """Fill the node's `flow` with w_i, the routed arrivals by the state they find, and return their highest rate.

    The closure makes that rate linear in the features. Keeping it between zero and what the feeders could
    deliver, and the total as it is, keeps probabilities from going negative and conserves customers.
    """
    node, flow, slopes, share = layout.nodes[index], scratch.flow, scratch.local.slopes, scratch.shares[environment]
    inverse, width = scratch.projections[environment, index].inverse_gram, node.width
    base, most, total, highest = rate, 0.0, 0.0, 0.0
    for j in range(node.features):
        slope = 0.0
        for k in range(node.features):
            slope += inverse[j, k] * scratch.flux[node.feature + k]
        slopes[j] = slope / max(share, 1e-30)
        base -= slopes[j] * scratch.features[environment, node.feature + j].average
    for inlet in layout.inlets[layout.first_inlet[index] : layout.first_inlet[index + 1]]:
        most += inlet.share * layout.nodes[inlet.node].peak[inlet.outlet]
    start_cell = node.cell + environment * node.rows * width
    for row in range(node.rows):
        (phase, stage), cell, level = divmod(row, node.stages), start_cell + row * width, base
        for f in range(node.ramps, node.level_features):
            level += slopes[f] * layout.phase_features[network.first_phase[index] + phase, f - node.ramps]
        for ramp in range(node.ramps):
            start, end = ramp_levels(node, ramp)
            slope = slopes[ramp] / (node.knots[ramp + 1] - node.knots[ramp])
            origin = level + slope * (node.lowest - node.knots[ramp])
            if general is not None and node.stages > 1:
                picked, by_work = general.stages[node.first_stage + stage].work, slopes[node.features - 1]
                for n in range(start, end):
                    busy = min(float(node.lowest + n), node.servers)
                    work = picked + (busy - 1) * general.work[at(cell - stage * width + n)] if busy > 0 else 0.0
                    own = min(max(origin + slope * n + by_work * work, 1e-6 * rate), most)
                    flow[at(cell + n)] = part = max(y[at(cell + n)], 0.0) * own
                    total, highest = total + part, max(highest, own)
            else:
                for n in range(start, end):
                    flow[at(cell + n)] = part = max(y[at(cell + n)], 0.0) * min(
                        max(origin + slope * n, 1e-6 * rate), most
                    )
                    total += part
                if end > start:
                    highest = max(highest, origin + slope * start, origin + slope * (end - 1))
            level += slopes[ramp]
    scale = rate * max(share, 0.0) / total if total > 0 else 0.0
    if total > 0.01 * share * most:  # a trickle says nothing
        node.clamped = max(node.clamped, share * abs(scale - 1))
    for i in range(node.rows * width):
        flow[at(start_cell + i)] *= scale
    if general is not None and node.is_general:
        for i in range(node.rows * width):
            general.entering[at(start_cell + i)] += flow[at(start_cell + i)]
    return min(highest, most) * scale


@leaf
def level_moves(
    layout: Layout, flow: Floats, y: Floats, out: Floats, h: float, environment: int, index: int, leaving: float
) -> float:
    """w_i B_i and the departures in p_i L_i, and their counts. Returns the highest rate of departures."""
    node, busy, waiting = layout.nodes[index], 0.0, 0.0
    lowest, width, servers, leave, theta = node.lowest, node.width, node.servers, node.mu * leaving, node.theta
    for phase in range(node.phases):
        cell, rise, fall = first_cell(node, environment, phase), 0.0, 0.0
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
    counts, top = layout.counts_start + index * COUNTS, lowest + width - 1.0
    out[counts + SERVED] += h * node.mu * busy
    out[counts + ABANDONED] += h * theta * waiting
    out[counts + PRESENT_TIME] += h * (busy + waiting)
    out[counts + BUSY_TIME] += h * busy
    return float(leave * min(top, servers) + theta * max(top - servers, 0.0))


@leaf
def source_moves(
    network: PackedNetwork,
    scratch: Scratch,
    general: General | None,
    node: Record,
    y: Floats,
    out: Floats,
    h: float,
    environment: int,
    index: int,
) -> float:
    """The rest of p_i L_i: the node's own source, whose arrivals join `flow`. Returns its highest rate."""
    drain = 0.0
    for phase in range(0 if node.is_conditioned else node.phases):
        rate = 0.0
        for number in moves_from(network, index, phase):
            speed, move = move_rate(network, scratch.values, index, number), network.moves[number]
            origin, target = first_cell(node, environment, phase), first_cell(node, environment, move.entered)
            _transfer(
                general, node, y, out, scratch.flow, origin, target, node.stages * node.width, move.arrives, speed, h
            )
            rate += speed
        drain = max(drain, rate)
    return drain


@leaf
def _transfer(
    general: General | None,
    node: Record,
    y: Floats,
    out: Floats,
    flow: Floats,
    origin: int,
    target: int,
    cells: int,
    arrives: int,
    rate: float,
    h: float,
) -> None:
    """Move some cells to others, a level up for an arrival. A node with features admits those from `entering`."""
    rises = arrives
    if general is not None and node.is_general and arrives:
        rises = 0
        for n in range(cells):
            general.entering[at(target + n)] += rate * y[at(origin + n)]
    if rises or origin != target:
        for n in range(cells):
            out[at(origin + n)] -= h * rate * y[at(origin + n)]
        for n in range(cells - rises):
            out[at(target + n + rises)] += h * rate * y[at(origin + n)]
    if rises:
        out[target + cells - 1] += h * rate * y[origin + cells - 1]
    for n in range(cells * arrives):
        flow[at(origin + n)] += rate * y[at(origin + n)]


@leaf
def switch(
    layout: Layout, scratch: Scratch, general: General | None, y: Floats, out: Floats, h: float, move: Record
) -> float:
    """One move of the environment: the law of total covariance, after the arrival that the move may bring."""
    total, left, entered, rate = layout.size, move.left, move.entered, move.weight * scratch.values[move.curve]
    for index in range(len(layout.nodes)):
        if index == move.node or left != entered:
            cell, cells = layout.nodes[index].cell, layout.nodes[index].rows * layout.nodes[index].width
            arrives = move.arrives * (index == move.node)
            _transfer(
                general,
                layout.nodes[index],
                y,
                out,
                scratch.flow,
                cell + left * cells,
                cell + entered * cells,
                cells,
                arrives,
                rate,
                h,
            )
    first, size = layout.nodes[move.node].feature, layout.nodes[move.node].features
    origin, target = layout.matrix_start + left * total * total, layout.matrix_start + entered * total * total
    if move.arrives:
        arrival_map = scratch.projections[left, move.node].arrival_map
        _add_product(arrival_map, size, y[origin + first * total :], scratch.half[entered, first:], rate)
    if left != entered:
        gap = scratch.gap
        for k in range(total):
            gap[k] = scratch.features[left, k].average - scratch.features[entered, k].average
        for k in range(first, first + size * move.arrives):
            gap[k] += scratch.features[left, k].arrival_gain
        for j in range(total):
            weight = h * rate * scratch.shares[left] * gap[j]
            for k in range(total):
                out[at(target + j * total + k)] += h * rate * y[at(origin + j * total + k)] + weight * gap[k]
        for k in range(total * total):
            out[at(origin + k)] -= h * rate * y[at(origin + k)]
    return float(rate)


@leaf
def add_symmetric(layout: Layout, half: Floats, out: Floats, h: float, environment: int) -> None:
    """C′ = X + Xᵀ between different nodes. A node's own block stays zero."""
    total = layout.size
    matrix = layout.matrix_start + environment * total * total
    for node in layout.nodes:
        first, end = node.feature, node.feature + node.features
        for k in range(first):
            for j in range(first, end):
                i = at(matrix + k * total + j)
                out[i] = out[at(matrix + j * total + k)] = out[i] + h * (half[at(j), k] + half[k, at(j)])
        for j in range(first, end):
            for k in range(first, end):
                out[at(matrix + j * total + k)] = 0.0


@leaf
def count_arrivals(layout: Layout, flow: Floats, out: Floats, h: float, index: int, capacity: int) -> None:
    node, arrived, lost = layout.nodes[index], 0.0, 0.0
    cell, width, rows = node.cell, node.width, layout.environments * node.rows
    for i in range(rows * width):
        arrived += flow[at(cell + i)]
    for row in range(rows if node.lowest + width - 1 == capacity else 0):
        lost += flow[cell + row * width + width - 1]
    out[layout.counts_start + index * COUNTS + ARRIVED] += h * arrived
    out[layout.counts_start + index * COUNTS + LOST] += h * lost
