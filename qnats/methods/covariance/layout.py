"""Where the covariance method keeps things. The symbols are those of docs/covariance.md.

An environment is a joint phase of the sources that are conditioned on. For each one, the state vector holds
every node's probabilities and the matrix C, all multiplied by the environment's probability. Then come the counts.

A node's features are ramps in n, each rising from 0 to 1 between two knots (the first continues downwards and the
last upwards, so that n is a combination of them), followed by features of its source's phase.
"""

from typing import NamedTuple

from qnats.arrays import Floats, Ints, Record, Records
from qnats.kernels.compile import record

MOST_RAMPS = 6  # more hardly help: what remains is the neglect of third cumulants
MOST_PHASE_FEATURES = 3
RIDGE = 3e-5  # ε

_VECTOR = float, MOST_RAMPS + MOST_PHASE_FEATURES
_MATRIX = float, (_VECTOR[1], _VECTOR[1])

NODE = record(
    # Level lowest + n of a phase is at cell + (environment * phases + phase) * width + n of the state.
    lowest=int,
    width=int,
    phases=int,
    cell=int,
    feature=int,  # the first of its own, among all nodes'
    ramps=int,
    features=int,
    knots=(float, MOST_RAMPS + 1),
    is_conditioned=int,
    # The distribution for which the knots were placed.
    placed_servers=float,
    placed_mean=float,
    placed_spread=float,
    # At the time last set.
    servers=float,
    mu=float,
    theta=float,
    clamped=float,  # the largest share of its routed arrivals that keeping their rate in bounds has moved
)
SWITCH = record(left=int, entered=int, arrives=int, curve=int, node=int, weight=float)  # between environments

# A node in one environment: out, A without its λ M, M, H, and (G + εI)⁻¹; and its mean less that over all.
PROJECTION = record(
    outflow=float, drift=_MATRIX, arrival_map=_MATRIX, departure_map=_MATRIX, inverse_gram=_MATRIX, deviation=float
)
# A feature in one environment: its entries of m, b, v and g.
FEATURE = record(average=float, arrival_gain=float, service_slope=float, departure_bias=float)
# Over the levels of one ramp, whose value is u: Σ ω, Σ ω u and Σ ω u², for some weight ω.
SUM = record(plain=float, first=float, second=float)

# Small arrays over the features of the node in hand.
LOCAL = record(
    means=_VECTOR,  # m
    served=_VECTOR,  # E[a φ]
    gram=_MATRIX,  # G + εI
    serving_gram=_MATRIX,  # Φ̃ᵀ diag(p) T
    up=_MATRIX,  # (B Φ)ᵀ diag(p) Φ̃
    down=_MATRIX,  # the same for completions, with the sign of a rise
    own=_MATRIX,  # (L Φ)ᵀ diag(p) Φ̃
    drift=_MATRIX,  # A
    mapped=_VECTOR,  # a row of M C
    slopes=_VECTOR,  # of the routed arrival rate
)


class Layout(NamedTuple):
    nodes: Records  # of NODE
    phase_features: Floats  # [phase, numbered through all nodes; feature]
    switches: Records  # of SWITCH
    environments: int
    size: int  # of C
    matrix_start: int
    counts_start: int


class Sums(NamedTuple):
    """Each is [phase, ramp] of SUM, for the node in hand."""

    present: Records  # ω is the probability
    serving: Records  # times the rate of completions
    open: Records  # the probability, short of the top level
    own: Records  # times the net rate upwards without routed arrivals


class Scratch(NamedTuple):
    cursor: Ints  # [curve]: its piece in this step
    values: Floats  # [curve]: at the time last set
    shares: Floats  # [environment]: its probability
    projections: Records  # [environment, node]
    features: Records  # [environment, feature]
    local: Record  # of LOCAL
    half: Floats  # [environment, size, size]: X
    flux: Floats  # [size]: each feature's covariance with the routed arrival rate of the node in hand
    gap: Floats  # [size]: d, for the switch in hand
    flow: Floats  # [cell]: of arrivals, by the state they find
