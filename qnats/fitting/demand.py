"""Estimate a rate profile and its burstiness from a table of counts, and make a starter network of them."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnats.arrays import Floats
from qnats.errors import QnatsError, located
from qnats.model.network import Network
from qnats.tables.keys import Table
from qnats.tables.profile import by_day
from qnats.tables.reading import Reading
from qnats.units import DAY, Clock
from qnats.validation import Amount

_HOUR = 3600.0
_LEAST_PAIRS = 12  # of neighbouring counts, to say anything about burstiness


@dataclass(frozen=True, eq=False)
class ArrivalFit:
    edges: Floats
    """Of the intervals: hours after midnight, or the table's own times if they are plain numbers."""
    rates: Floats
    """The mean arrival rate in each interval."""
    scv: float
    """The burstiness within a day. It is 1 where the table cannot tell."""
    scv_error: float
    """Its standard error; NaN where it was not estimated, and 0 where no scv is high enough."""
    days: int
    daily_cv: float
    """The standard deviation of a day's volume over its mean, beyond what `scv` explains; NaN if unknown."""
    network: Network
    """One node with these arrivals, and enough servers for a start."""
    notices: tuple[str, ...]


def fit_table(
    table: Any, *, service_time: Amount | None = None, patience: Amount | None = None, **keys: Any
) -> ArrivalFit:
    """Fit the average day of a file or pandas object. `keys` are those of `{file: ...}`."""
    spec = Table(**{"file" if isinstance(table, str | os.PathLike) else "data": table}, **keys)
    reading = Reading(spec, "arrivals", Clock("hour"), [])
    with located(file=spec.file):
        edges, rates = _days(reading)
    is_clock, notices = reading.rows.is_clock, reading.notices
    counts, seen = rates * np.diff(edges), ~np.isnan(rates)
    profile = np.nansum(counts, axis=0) / np.maximum(seen.sum(axis=0), 1)
    if not profile.any():
        raise QnatsError("the table holds no arrivals. Check `value` and `where`", file=spec.file)
    volumes = np.nansum(counts, axis=1) / np.maximum(seen @ profile, 1e-300)
    scv, error = (1.0, math.nan) if reading.kind == "rates" else _burstiness(counts, profile, volumes, notices)
    if math.isnan(error):
        notices.append("rates, or so few counts, say nothing about burstiness, so `scv` is left at 1")
    elif len(counts) == 1:
        notices.append("with one day, sharp turns in the rate look like burstiness, so `scv` may be too high")
    chance = scv / np.maximum(seen @ profile, 1)
    daily_cv = math.sqrt(max(volumes.var(ddof=1) - chance.mean(), 0)) if len(counts) > 1 and error != 0 else math.nan
    if service_time is None:
        notices.append("the table does not give the service time. The starter's is a placeholder: replace it")
    used_scv = 1.0 if not abs(scv - 1) > 2 * error else float(f"{scv:.3g}")
    network = _starter(edges, profile / np.diff(edges), used_scv, is_clock, service_time, patience)
    return ArrivalFit(edges, profile / np.diff(edges), scv, error, len(counts), daily_cv, network, tuple(notices))


def _days(reading: Reading) -> tuple[Floats, Floats]:
    """The intervals' edges, and rates[day, interval]; NaN where nothing was observed."""
    profile, table = reading.profile().known(), reading.table
    if table.day:
        profile = profile.within(reading.day_start(profile), DAY)
    if reading.rows.is_clock:
        edges, rates = by_day(profile, DAY)
        edges = edges / _HOUR
    else:
        ends = np.where(
            np.isinf(profile.ends),
            2 * profile.starts[-1] - profile.starts[-2:][0] + (len(profile.starts) == 1),
            profile.ends,
        )
        edges = np.union1d(profile.starts, ends)
        rates = np.full((1, len(edges) - 1), np.nan)
        rates[0, np.searchsorted(edges, profile.starts)] = profile.values
        edges = edges / reading.scale
    missing = int(np.isnan(rates).sum())
    if missing and table.gaps == "error":
        raise QnatsError(f"{missing:,} intervals are missing. Fill them in, or change `gaps`")
    as_zero = table.gaps == "zero" or (table.gaps is None and reading.kind == "counts")
    if missing and table.gaps is None:
        reading.notices.append(
            f"{missing:,} intervals with no rows were {'counted as zero' if as_zero else 'left out'}. See `gaps`"
        )
    return edges, (np.nan_to_num(rates) if as_zero else rates) * table.scale


def _burstiness(counts: Floats, profile: Floats, volumes: Floats, notices: list[str]) -> tuple[float, float]:
    """The scv and its standard error, from steps between neighbouring intervals, which slow swings leave alone."""
    days = len(counts)
    if days > 1:
        expected, observers = volumes[:, None] * profile, (~np.isnan(counts)).sum(axis=0)
        with np.errstate(all="ignore"):  # each profile value takes one degree of freedom from its interval
            residuals = (counts - expected) / np.sqrt(expected * (observers - 1) / observers)
        squares = np.diff(np.where(np.isfinite(residuals) & (observers > 1), residuals, np.nan), axis=1) ** 2 / 2
        means = ((expected[:, 1:] + expected[:, :-1]) / 2)[~np.isnan(squares)]
    else:
        means = np.convolve(counts[0], np.ones(3) / 3, "valid") if counts.shape[1] > 2 else np.empty(0)
        squares = (np.diff(counts[0], 2) ** 2 / 6 / np.where(means > 0, means, np.nan))[None]
        means = means[means > 0]
    squares = squares[~np.isnan(squares)]
    if len(squares) < _LEAST_PAIRS:
        return 1.0, math.nan
    weights = np.minimum(means, 20)  # an interval that is nearly always empty says little

    # Past some burstiness the bursts outlast an interval and look like slow swings, so only the rising part counts.
    scvs = np.geomspace(0.01, 1e3, 201)
    shown = [np.average(2 * _dispersion(scv, means) - _dispersion(scv, 2 * means), weights=weights) for scv in scvs]
    rising = int(np.argmax(shown)) + 1

    def scv_for(dispersion: float) -> float:
        return float(np.interp(dispersion, shown[:rising], scvs[:rising]))

    dispersion = float(np.average(squares, weights=weights))
    if dispersion >= shown[rising - 1]:
        notices.append("the counts vary more than any `scv` can make them, as when customers come in groups")
        return scv_for(dispersion), 0.0
    # Neighbouring differences share a count, which adds half again to the variance.
    spread = math.sqrt(1.5 * np.sum((weights * (squares - dispersion)) ** 2)) / weights.sum()
    return scv_for(dispersion), (scv_for(dispersion + spread) - scv_for(dispersion - spread)) / 2


def _dispersion(scv: float, means: Floats) -> Floats:
    """Variance over mean of the count of `{rate, scv}` arrivals: exact above 1, and with its first correction below."""
    if scv < 1:
        return np.minimum(scv + (1 - scv**2) / (6 * means), 1)
    x = 2 * means / (scv + 1)
    return scv + (scv - 1) * np.expm1(-x) / x


def _starter(
    edges: Floats, rates: Floats, scv: float, is_clock: bool, service_time: Amount | None, patience: Amount | None
) -> Network:
    clock, service_time = Clock("hour", 0.0), service_time or ("5 min" if is_clock else 1)
    on_minutes = is_clock and np.allclose(edges * 60, np.round(edges * 60))
    times = [clock.label(edge) if on_minutes else float(f"{edge - edges[0]:.12g}") for edge in edges[:-1]]
    with located("service_time"):
        load = rates.max() * clock.positive_duration(service_time)
    node = {
        "servers": math.ceil(load + math.sqrt(load * (1 + scv) / 2)),
        "service_time": service_time,
        **({} if patience is None else {"patience": patience}),
        "arrivals": {"rate": {"times": times, "values": [float(f"{rate:.6g}") for rate in rates]}, "scv": scv},
    }
    timing = {"time_unit": "hour", "start": clock.label(edges[0], seconds=not on_minutes)} if is_clock else {}
    minutes = round((edges[-1] - edges[0]) * 60)
    horizon = f"{minutes} min" if on_minutes and minutes % 30 else float(f"{edges[-1] - edges[0]:.12g}")
    return Network.model_validate({**timing, "horizon": horizon, "nodes": {"queue": node}})
