"""What the three charts of a node show, whichever way they are drawn."""

from dataclasses import dataclass

import numpy as np

from qnats.arrays import Floats
from qnats.curves.piecewise import UNLIMITED
from qnats.results.findings import Findings
from qnats.results.node_result import NodeResult
from qnats.units import DAY, Clock

COLOURS = ("#1f6fb2", "#d9662b")  # of a panel's first and second line
_TICK_SECONDS = (
    60,
    300,
    600,
    900,
    1800,
    3600,
    7200,
    10800,
    14400,
    21600,
    43200,
    DAY,
    2 * DAY,
    7 * DAY,
    14 * DAY,
    28 * DAY,
    91 * DAY,
)


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    lines: dict[str, Floats]
    band: tuple[Floats, Floats] | None = None
    is_share: bool = False

    BAND_LABEL = "10% to 90%"


def node_panels(node: NodeResult, clock: Clock) -> list[Panel]:
    """Over `node.sample_times`. What the result did not keep is left out."""
    station, times = node.station, node.sample_times

    def lines(**metrics: str) -> dict[str, Floats]:
        return {label: node.series(metric) for label, metric in metrics.items() if metric in node.metrics}

    band = (
        (
            node.trace.present.quantile(0.1).astype(float),
            node.trace.present.quantile(0.9).astype(float),
        )
        if node.trace
        else None
    )
    capacity = (
        {"capacity": station.servers(times) * station.service_rate(times)} if station.servers.peak < UNLIMITED else {}
    )
    if "service_level" in node.metrics and node.wait_target is not None:
        service = Panel(
            f"Service level (within {clock.span(node.wait_target)})", lines(level="service_level"), is_share=True
        )
    else:
        service = Panel(
            "Served without waiting", {key: 1 - each for key, each in lines(level="p_wait").items()}, is_share=True
        )
    return [
        Panel("Number in the node", lines(mean="mean", waiting="queue_mean"), band),
        Panel(f"Demand and capacity per {clock.unit or 'unit of time'}", lines(demand="arrival_rate") | capacity),
        service,
    ]


def time_ticks(result: Findings, most: int = 6) -> tuple[list[float], list[str]]:
    """Round clock times where the network has a start, and round numbers otherwise."""
    from matplotlib.ticker import MaxNLocator

    clock = result.clock
    if clock.start is None:
        ticks = [
            float(tick)
            for tick in MaxNLocator(most, steps=[1, 2, 4, 5, 10]).tick_values(0, result.horizon)
            if 0 <= tick <= result.horizon
        ]
        return ticks, [f"{tick:g}" for tick in ticks]
    unit = clock.unit_seconds(None)
    span = result.horizon * unit
    step = next((step for step in _TICK_SECONDS if span / step <= most), span / most)
    seconds = np.arange(np.ceil(clock.start / step) * step, clock.start + span + 1e-6, step)
    ticks = ((seconds - clock.start) / unit).tolist()
    days = [
        clock.label(tick)[5:10] if clock.day else f"day {int(second // DAY) + 1}"
        for tick, second in zip(ticks, seconds, strict=True)
    ]
    hours = [Clock(clock.unit, second % DAY).label(0) for second in seconds]
    return ticks, [day if span > DAY and hour == "00:00" else hour for day, hour in zip(days, hours, strict=True)]
