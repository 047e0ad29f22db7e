"""The moment equations of one node, closed by taking the number present, N, as normal.

With busy servers B = min(N, s) and queue Q = N - B, Stein's lemma gives Cov(B, X) = P(N < s) Cov(N, X) for any
X that is jointly normal with N. Arrivals are a diffusion with the long-run variance rate of their process.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# D is the number of departures since the SMI began. The counts follow, in the order of `NodeTrace.counts`.
MEAN, VARIANCE, COVARIANCE, DEPARTURE_VARIANCE, ARRIVED, LOST, SERVED, ABANDONED, PRESENT_TIME, BUSY_TIME = range(10)


class Inputs(NamedTuple):
    """Each is a function of the time since the stretch began, or else constant over it."""

    arrival_rate: Callable[[float], float]
    service_rate: Callable[[float], float]
    abandonment_rate: Callable[[float], float]
    dispersion: float
    servers: float
    leaving: float  # the share of completions that do not take a self-loop


def slopes(y: Floats, t: float, inputs: Inputs) -> list[float]:
    mean, variance, covariance = max(float(y[MEAN]), 0.0), max(float(y[VARIANCE]), 1e-12), float(y[COVARIANCE])
    arriving, mu, theta = max(inputs.arrival_rate(t), 0), inputs.service_rate(t), inputs.abandonment_rate(t)
    spread = math.sqrt(variance)
    z = max(min((mean - inputs.servers) / spread, 1e8), -40.0)
    crowded = math.erfc(-z / math.sqrt(2)) / 2
    queue = min(
        max(mean - inputs.servers, 0)
        if abs(z) > 8
        else spread * (z * crowded + math.exp(-z * z / 2) / math.sqrt(2 * math.pi)),
        mean,
    )
    busy = min(mean - queue, inputs.servers)
    departures, abandonments = inputs.leaving * mu * busy, theta * (mean - busy)
    responsive = inputs.leaving * mu * (1 - crowded) * (inputs.servers > 0)
    pull = responsive + theta * (crowded if inputs.servers > 0 else 1)
    return [
        arriving - departures - abandonments,
        inputs.dispersion * arriving + departures + abandonments - 2 * pull * variance,
        responsive * variance - pull * covariance - departures,
        departures + 2 * responsive * covariance,
        arriving,
        0.0,
        mu * busy,
        abandonments,
        mean,
        busy,
    ]
