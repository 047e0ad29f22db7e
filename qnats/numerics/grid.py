"""The times at which results are reported, and the finer ones at which they are kept for summaries."""

from collections.abc import Sequence

import numpy as np

from qnats.arrays import Floats
from qnats.model.station import Station
from qnats.units import SECONDS, Clock

MAX_SAMPLES = 4_000_000  # times by nodes

_ROUND_SECONDS = (1, 2, 3, 5, 10, 15, 20, 30, 60, 90, 120, 150, 180, 240, 300, 360, 450, 600, 900, 1200, 1800, 3600)
_AFTER_JUMP = np.array([0, 0.08, 0.25, 0.5, 0.75])
_WITHIN_PIECE = np.array([0, 0.25, 0.5, 0.75, 1])


def default_times(horizon: float, clock: Clock) -> Floats:
    """About 200 evenly spaced times, on round clock times where the horizon allows."""
    counts = (
        [horizon * SECONDS[clock.unit] / step for step in _ROUND_SECONDS]
        if clock.start is not None and clock.unit
        else []
    )
    whole = [round(count) for count in counts if 165 <= count <= 245 and abs(count - round(count)) < 1e-9]
    steps = min(whole, key=lambda count: abs(count - 200), default=200)
    return np.append(np.arange(steps) * horizon / steps, horizon)


def sample_times(stations: Sequence[Station], even: Floats) -> tuple[Floats, bool]:
    """`even`, with more times wherever an input jumps or moves fast; and whether there was room for them all."""
    horizon, spacing = even[-1], even[1]
    extra = [spacing * np.array([1 / 16, 1 / 4, 1 / 2, 3 / 2])]
    for curve in {curve for station in stations for curve in station.curves if not curve.is_constant}:
        widths = np.diff(curve.knots)
        if not curve.is_stepwise:
            narrow = widths < 2 * spacing
            extra.append((curve.knots[:-1][narrow, None] + widths[narrow, None] * _WITHIN_PIECE).ravel())
        if len(jumps := curve.jumps):
            room = np.minimum(np.diff(jumps, append=horizon), 2 * spacing)
            extra += [np.nextafter(jumps, 0), (jumps[:, None] + room[:, None] * _AFTER_JUMP).ravel()]
    times = np.unique(np.concatenate(extra))
    allowed = max(MAX_SAMPLES // len(stations) - len(even), 50)
    return np.union1d(even, np.minimum(times[:: -(-len(times) // allowed)], horizon)), len(times) <= allowed


def distinct(times: Floats, beside: Floats) -> Floats:
    """The union of two sets of times, less those of `times` that only rounding sets apart from another."""
    hair = 1e-11 * beside[-1]
    times = times[np.diff(times, append=np.inf) > hair]
    after = np.minimum(np.searchsorted(beside, times), len(beside) - 1)
    apart = (np.abs(beside[after] - times) > hair) & (np.abs(times - beside[after - 1]) > hair)
    return np.union1d(times[apart], beside)
