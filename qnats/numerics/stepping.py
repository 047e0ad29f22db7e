"""Runge-Kutta formulas, and the vector arithmetic that every integrator shares.

An integrator keeps its vectors as the rows of one array, `work`: the state, then the slopes of the stages.
A formula's rows are the stages' coefficients, and then the weights of the solution, of its error estimate,
and of its integral over the step.
"""

import numpy as np

from qnats.arrays import Floats
from qnats.numerics.compile import at, constant, leaf

STATE, SLOPES = constant(0), constant(1)
WEIGHTS, ERRORS, AREAS = -3, -2, -1


def _formula(stages: list[list[float]], embedded: list[float]) -> Floats:
    a = np.array([row + [0.0] * (len(stages) - len(row)) for row in stages])
    return np.vstack([a, a[-1], a[-1] - embedded, a[-1] @ a])


# Dormand and Prince (1980), orders 5 and 4.
DORMAND_PRINCE = _formula(
    [
        [0],
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ],
    [5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40],
)
# Bogacki and Shampine (1989), orders 3 and 2.
BOGACKI_SHAMPINE = _formula([[0], [1 / 2], [0, 3 / 4], [2 / 9, 1 / 3, 4 / 9]], [7 / 24, 1 / 4, 1 / 3, 1 / 8])
# Hairer and Wanner's L-stable, diagonally implicit formula, orders 4 and 3.
GAMMA = 1 / 4
SDIRK = _formula(
    [
        [GAMMA],
        [1 / 2, GAMMA],
        [17 / 50, -1 / 25, GAMMA],
        [371 / 1360, -137 / 2720, 15 / 544, GAMMA],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, GAMMA],
    ],
    [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0],
)


@leaf
def stage_offset(formula: Floats, stage: int) -> float:
    """The share of the step at which a stage is taken."""
    total = 0.0
    for term in range(formula.shape[1]):
        total += formula[stage, term]
    return total


@leaf
def add_slopes(work: Floats, out: int, base: int, weights: Floats, count: int, h: float) -> None:
    """work[out] = work[base] + h Σ weights[j] slope_j over the first `count` slopes, in a single pass."""
    last = max(count - 1, 0)
    # Unused terms repeat the last slope with weight zero, so that three loops serve every count.
    k0, k1, k2, k3 = SLOPES, SLOPES + min(1, last), SLOPES + min(2, last), SLOPES + min(3, last)
    k4, k5, k6 = SLOPES + min(4, last), SLOPES + min(5, last), SLOPES + min(6, last)
    w0 = h * weights[0] if count > 0 else 0.0
    w1 = h * weights[1] if count > 1 else 0.0
    w2 = h * weights[2] if count > 2 else 0.0
    w3 = h * weights[3] if count > 3 else 0.0
    w4 = h * weights[4] if count > 4 else 0.0
    w5 = h * weights[5] if count > 5 else 0.0
    w6 = h * weights[6] if count > 6 else 0.0
    if count == 0:
        copy_row(work, out, base)
    elif count <= 2:
        for i in range(work.shape[1]):
            work[out, i] = work[base, i] + w0 * work[k0, i] + w1 * work[k1, i]
    elif count <= 4:
        for i in range(work.shape[1]):
            work[out, i] = work[base, i] + w0 * work[k0, i] + w1 * work[k1, i] + w2 * work[k2, i] + w3 * work[k3, i]
    else:
        for i in range(work.shape[1]):
            early = w0 * work[k0, i] + w1 * work[k1, i] + w2 * work[k2, i] + w3 * work[k3, i]
            work[out, i] = work[base, i] + early + w4 * work[k4, i] + w5 * work[k5, i] + w6 * work[k6, i]


@leaf
def copy_row(work: Floats, out: int, origin: int) -> None:
    for i in range(work.shape[1]):
        work[out, i] = work[origin, i]


@leaf
def absolute_sum(work: Floats, row: int, start: int, end: int) -> float:
    total = 0.0
    for i in range(end - start):
        total += abs(work[row, at(start + i)])
    return total


@leaf
def step_factor(error: float, order: int) -> float:
    """By how much to scale a step whose error, as a share of the tolerance, was `error`."""
    if not error < np.inf:
        return 0.1
    return float(min(5.0, max(0.1, 0.9 * (error + 1e-12) ** (-1.0 / order))))


@leaf
def even_step(remaining: float, longest: float) -> float:
    """The step that covers what remains in equal parts."""
    return float(remaining / max(1.0, np.ceil(remaining / longest - 1e-9)))
