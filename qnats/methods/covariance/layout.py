"""Where the covariance method keeps things.

An environment is a joint phase of the sources that are conditioned on. For each one, the state vector holds
every node's probabilities and the matrix C, all multiplied by the environment's probability. Then come the counts.

A node's features are ramps in n, each rising from 0 to 1 between two knots (the first continues downwards and the
last upwards, so that n is a combination of them), followed by features of its source's phase.
"""

from typing import NamedTuple

from qnats.arrays import Floats, Ints

LOWEST, WIDTH, PHASES, CELL, FEATURE, RAMPS, FEATURES, IS_CONDITIONED = range(8)
LEFT, ENTERED, ARRIVES, CURVE, NODE = range(5)  # columns of a move
MEAN, ARRIVAL_GAIN, SERVICE_SLOPE, DEPARTURE_BIAS = range(4)  # m, b, v, g
DRIFT, ARRIVAL_MAP, DEPARTURE_MAP, INVERSE_GRAM = range(4)  # A without its λ M, M, H, (G + εI)⁻¹


class Layout(NamedTuple):
    nodes: Ints  # LOWEST to IS_CONDITIONED; level n of a phase is at CELL + (environment * PHASES + phase) * WIDTH + n
    knots: Floats  # [node, RAMPS + 1]
    phase_features: Floats  # [phase, numbered through all nodes; feature]
    switches: Ints  # moves between environments
    switch_weights: Floats
    environments: int
    size: int  # of C
    matrix_start: int
    counts_start: int


class Scratch(NamedTuple):
    cursor: Ints
    values: Floats  # of every curve
    shares: Floats  # [environment]
    outflow: Floats  # [environment, node]: the rate of completions
    vectors: Floats  # [MEAN to DEPARTURE_BIAS, environment, feature]
    matrices: Floats  # [environment, node, DRIFT to INVERSE_GRAM, feature, feature]
    sums: Floats  # [kind of sum, phase, ramp]
    small: Floats  # [6, feature, feature]
    half: Floats  # [environment, size, size]: X
    row: Floats  # [2, size]
    clamped: Floats  # [node]: the largest share of its routed arrivals that keeping their rate in bounds has moved
    flow: Floats  # of arrivals, by the state they find
