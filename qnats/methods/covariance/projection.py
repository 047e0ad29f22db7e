"""Project one node's dynamics on its features. Sums over each ramp's levels give every matrix, in linear time."""

import math

from qnats.arrays import Floats
from qnats.kernels.compile import at, constant, inlined, leaf
from qnats.kernels.lookup import ABANDONMENT, FIRST_SOURCE_CURVE, SERVERS, SERVICE
from qnats.kernels.packed import PackedNetwork
from qnats.methods.covariance import layout as ids
from qnats.methods.covariance.layout import Layout, Scratch

RIDGE = 3e-5

# Sums over a ramp, whose value is u, of ω, ω u and (for the first two) ω u². In turn, ω is the probability; it
# times the service rate; it short of the top level; and it times the net rate upwards without routed arrivals.
_PRESENT, _SERVING, _OPEN, _OWN = (constant(index) for index in (0, 3, 6, 8))
SUMS = 10
_GRAM, _SERVING_GRAM, _UP, _MOVES, _DOWN = (constant(index) for index in range(5))


@leaf
def project(network: PackedNetwork, layout: Layout, scratch: Scratch, y: Floats, environment: int, node: int) -> None:
    nodes, small, vectors = layout.nodes, scratch.small, scratch.vectors
    size, ramps, first = nodes[node, ids.FEATURES], nodes[node, ids.RAMPS], nodes[node, ids.FEATURE]
    _sum_ramps(network, layout, scratch, y, environment, node)
    means, served = vectors[ids.MEAN, environment, first:], scratch.row[0]
    features = layout.phase_features[network.first_phase[node] :]
    phases, knots = nodes[node, ids.PHASES], layout.knots[node]
    _raw_moments(scratch.sums, _PRESENT, features, phases, ramps, size, means, small[_GRAM])
    out = _raw_moments(scratch.sums, _SERVING, features, phases, ramps, size, served, small[_SERVING_GRAM])
    scratch.outflow[environment, node] = out
    _rate_of_change(scratch.sums, _OPEN, features, phases, ramps, size, means, knots, small[_UP])
    _rate_of_change(scratch.sums, _SERVING, features, phases, ramps, size, means, knots, small[_DOWN])
    _rate_of_change(scratch.sums, _OWN, features, phases, ramps, size, means, knots, small[_MOVES])
    if phases > 1:
        _phase_moves(network, layout, scratch, node, means)
    for j in range(size):
        for k in range(size):
            small[_GRAM, j, k] += (RIDGE if j == k else 0.0) - means[j] * means[k]
            centred = (
                small[_SERVING_GRAM, j, k] - served[j] * means[k] - means[j] * served[k] + out * means[j] * means[k]
            )
            small[_SERVING_GRAM, j, k] = centred - small[_DOWN, k, j]
    matrices = scratch.matrices[environment, node]
    inverse = matrices[ids.INVERSE_GRAM]
    _invert(small[_GRAM], size, inverse)
    for j in range(size):
        gain = loss = slope = drift = up = departure = 0.0
        for phase in range(phases if j < ramps else 0):
            gain += scratch.sums[_OPEN, phase, j] / (knots[j + 1] - knots[j])
            loss += scratch.sums[_SERVING, phase, j] / (knots[j + 1] - knots[j])
        for k in range(size):
            slope += inverse[j, k] * (served[k] - out * means[k])
            drift = up = departure = 0.0
            for i in range(size):
                drift += small[_MOVES, j, i] * inverse[k, i]
                up += small[_UP, j, i] * inverse[k, i]
                departure += inverse[j, i] * small[_SERVING_GRAM, i, k]
            matrices[ids.DRIFT, j, k], matrices[ids.ARRIVAL_MAP, j, k] = drift, up
            matrices[ids.DEPARTURE_MAP, j, k] = departure - (out if j == k else 0.0)
        vectors[ids.ARRIVAL_GAIN, environment, first + j], vectors[ids.SERVICE_SLOPE, environment, first + j] = (
            gain,
            slope,
        )
        vectors[ids.DEPARTURE_BIAS, environment, first + j] = served[j] - out * means[j] - loss


@inlined
def ramp_levels(layout: Layout, node: int, ramp: int) -> tuple[int, int]:
    """The cells of a phase from which an arrival climbs this ramp."""
    lowest, width = layout.nodes[node, ids.LOWEST], layout.nodes[node, ids.WIDTH]
    start = 0 if ramp == 0 else min(max(int(layout.knots[node, ramp]) - lowest, 0), width)
    is_last = ramp == layout.nodes[node, ids.RAMPS] - 1
    return start, width if is_last else min(max(int(layout.knots[node, ramp + 1]) - lowest, 0), width)


@inlined
def source_rate(network: PackedNetwork, layout: Layout, scratch: Scratch, node: int, phase: int) -> float:
    """The rate of outside arrivals in a phase, unless the environment brings them."""
    rate, index = 0.0, network.first_phase[node] + phase
    if not layout.nodes[node, ids.IS_CONDITIONED]:
        for move in range(network.first_move[index], network.first_move[index + 1]):
            rate += network.moves[move, ids.ARRIVES] * move_rate(network, scratch, node, move)
    return rate


@inlined
def move_rate(network: PackedNetwork, scratch: Scratch, node: int, move: int) -> float:
    return float(
        network.weights[move]
        * scratch.values[network.curves[node] + FIRST_SOURCE_CURVE + network.moves[move, ids.CURVE]]
    )


@leaf
def _sum_ramps(
    network: PackedNetwork, layout: Layout, scratch: Scratch, y: Floats, environment: int, node: int
) -> None:
    nodes, sums, curves = layout.nodes, scratch.sums, network.curves[node]
    servers, mu = scratch.values[curves + SERVERS], scratch.values[curves + SERVICE]
    theta, leaving = scratch.values[curves + ABANDONMENT], 1 - network.self_loop[node]
    lowest, width, phases = nodes[node, ids.LOWEST], nodes[node, ids.WIDTH], nodes[node, ids.PHASES]
    weight = 1 / max(scratch.shares[environment], 1e-30)
    for phase in range(phases):
        cell, arriving = (
            nodes[node, ids.CELL] + (environment * phases + phase) * width,
            source_rate(network, layout, scratch, node, phase),
        )
        for ramp in range(nodes[node, ids.RAMPS]):
            start, end = ramp_levels(layout, node, ramp)
            scale = 1 / (layout.knots[node, ramp + 1] - layout.knots[node, ramp])
            origin = (lowest - layout.knots[node, ramp]) * scale
            p0 = p1 = p2 = a0 = a1 = a2 = w0 = w1 = top0 = top1 = 0.0
            for n in range(start, min(end, width - 1)):
                # An arrival at n and a departure at n + 1 cross the same ramp.
                p, u = max(y[at(cell + n)], 0.0), origin + n * scale
                above, level = max(y[at(cell + n + 1)], 0.0), lowest + n + 1.0
                busy, waiting = above * min(level, servers), above * max(level - servers, 0.0)
                p0, p1, p2 = p0 + p, p1 + p * u, p2 + p * u * u
                u += scale
                a0, a1, a2, w0, w1 = a0 + busy, a1 + busy * u, a2 + busy * u * u, w0 + waiting, w1 + waiting * u
            u = origin + (width - 1) * scale
            if start < end == width:
                top0 = max(y[cell + width - 1], 0.0)
                top1 = top0 * u
            sums[_PRESENT, phase, ramp], sums[_PRESENT + 1, phase, ramp] = weight * (p0 + top0), weight * (p1 + top1)
            sums[_PRESENT + 2, phase, ramp] = weight * (p2 + top1 * u)
            sums[_SERVING, phase, ramp], sums[_SERVING + 1, phase, ramp] = weight * mu * a0, weight * mu * a1
            sums[_SERVING + 2, phase, ramp] = weight * mu * a2
            sums[_OPEN, phase, ramp], sums[_OPEN + 1, phase, ramp] = weight * p0, weight * p1
            sums[_OWN, phase, ramp] = weight * (arriving * p0 - leaving * mu * a0 - theta * w0)
            sums[_OWN + 1, phase, ramp] = weight * (arriving * p1 - leaving * mu * a1 - theta * w1)


@leaf
def _raw_moments(
    sums: Floats, kind: int, features: Floats, phases: int, ramps: int, size: int, first: Floats, second: Floats
) -> float:
    """Fill in Σ ω φ and Σ ω φ φᵀ, and return Σ ω. Where a ramp is above 0, all ramps before it are at 1."""
    above = 0.0
    for k in range(ramps - 1, -1, -1):
        s0 = s1 = s2 = 0.0
        for phase in range(phases):
            s0, s1, s2 = s0 + sums[kind, phase, k], s1 + sums[kind + 1, phase, k], s2 + sums[kind + 2, phase, k]
        first[k], second[k, k] = above + s1, above + s2
        for j in range(k):
            second[j, k] = second[k, j] = above + s1
        above += s0
    for f in range(ramps, size):
        first[f] = 0.0
        for j in range(size):
            second[f, j] = 0.0
        for phase in range(phases):
            feature, higher = features[phase, f - ramps], 0.0
            for k in range(ramps - 1, -1, -1):
                second[f, k] += feature * (higher + sums[kind + 1, phase, k])
                higher += sums[kind, phase, k]
            first[f] += feature * higher
            for j in range(ramps, size):
                second[f, j] += feature * features[phase, j - ramps] * higher
        for k in range(ramps):
            second[k, f] = second[f, k]
    return above


@leaf
def _rate_of_change(
    sums: Floats,
    kind: int,
    features: Floats,
    phases: int,
    ramps: int,
    size: int,
    means: Floats,
    knots: Floats,
    out: Floats,
) -> None:
    """out[k, j] = Σ ω (the rise of feature k over one level) (feature j, centred)."""
    for k in range(size):
        for j in range(size):
            out[k, j] = 0.0
    for k in range(ramps):
        scale, s0, s1 = 1 / (knots[k + 1] - knots[k]), 0.0, 0.0
        for phase in range(phases):
            s0, s1 = s0 + sums[kind, phase, k] * scale, s1 + sums[kind + 1, phase, k] * scale
            for f in range(ramps, size):
                out[k, f] += sums[kind, phase, k] * scale * features[phase, f - ramps]
        for j in range(size):
            out[k, j] += (s0 if j < k else s1 if j == k else 0.0) - s0 * means[j]


@leaf
def _phase_moves(network: PackedNetwork, layout: Layout, scratch: Scratch, node: int, means: Floats) -> None:
    """The rows of the phase features in the projected generator."""
    ramps, size, first = layout.nodes[node, ids.RAMPS], layout.nodes[node, ids.FEATURES], network.first_phase[node]
    features, out = layout.phase_features[first:], scratch.small[_MOVES]
    for phase in range(layout.nodes[node, ids.PHASES]):
        for f in range(ramps, size):
            drift = higher = 0.0
            for move in range(network.first_move[first + phase], network.first_move[first + phase + 1]):
                change = features[network.moves[move, ids.ENTERED], f - ramps] - features[phase, f - ramps]
                drift += move_rate(network, scratch, node, move) * change
            for k in range(ramps - 1, -1, -1):
                out[f, k] += drift * (higher + scratch.sums[_PRESENT + 1, phase, k])
                higher += scratch.sums[_PRESENT, phase, k]
            for j in range(size):
                out[f, j] += drift * higher * ((features[phase, j - ramps] if j >= ramps else 0.0) - means[j])


@leaf
def _invert(matrix: Floats, size: int, out: Floats) -> None:
    """The inverse of a positive definite matrix, which is overwritten by its Cholesky factor's inverse."""
    for j in range(size):
        for k in range(j + 1):
            total = matrix[j, k]
            for i in range(k):
                total -= matrix[j, i] * matrix[k, i]
            matrix[j, k] = total * matrix[k, k] if k < j else 1 / math.sqrt(max(total, RIDGE))
    for j in range(size):
        for k in range(j):
            total = 0.0
            for i in range(k, j):
                total -= matrix[j, i] * matrix[i, k]
            matrix[j, k] = total * matrix[j, j]
    for j in range(size):
        for k in range(j + 1):
            total = 0.0
            for i in range(j, size):
                total += matrix[i, j] * matrix[i, k]
            out[j, k] = out[k, j] = total
