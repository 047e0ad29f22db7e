"""The summary that people read, as text, for the terminal, the notebook and the page alike."""

import math
from collections.abc import Sequence

from qnats.arrays import Floats
from qnats.errors import printable
from qnats.report.columns import TextTable
from qnats.results.findings import Findings
from qnats.results.summary import interval_edges, peak_queue, summarize
from qnats.units import Clock

HEADINGS = {
    "arrivals": "Arrivals",
    "peak_queue": "Peak queue",
    "queue_mean": "Mean queue",
    "utilization": "Utilization",
    "p_wait": "Delayed",
    "p_loss": "Lost",
    "p_abandon": "Abandon",
    "wait_mean": "Mean wait",
    "service_level": "In time",
}


def amount(value: float) -> str:
    return (
        "–"
        if math.isnan(value)
        else f"{value:,.0f}"
        if value >= 100
        else f"{value:.1f}"
        if value >= 1
        else f"{value:.2f}"
    )


def share(value: float) -> str:
    return "–" if math.isnan(value) else "0%" if value < 5e-7 else "<0.1%" if value < 5e-4 else f"{value:.1%}"


def formatted(metric: str, value: float, clock: Clock) -> str:
    if metric == "wait_mean" and not math.isnan(value):
        return clock.span(value)
    return amount(value) if metric in ("arrivals", "queue_mean", "peak_queue") else share(value)


def node_table(result: Findings, names: Sequence[str]) -> TextTable:
    """A row per node, over the whole horizon."""
    metrics, edges = _shown_metrics(result, names), interval_edges(result.horizon, None)
    rows = []
    for name in names:
        queue, time = peak_queue(result[name])
        rows.append(
            [
                printable(name),
                amount(queue),
                result.clock.label(time) if queue >= 0.005 else "–",
                *_cells(result, name, edges, metrics)[0],
            ]
        )
    return TextTable(["Node", "Peak queue", "At", *(HEADINGS[metric] for metric in metrics)], rows)


def interval_table(result: Findings, name: str, edges: Floats) -> TextTable:
    metrics = ["arrivals", "queue_mean", *_shown_metrics(result, [name])]
    rows = [
        [label, *cells]
        for label, cells in zip(result.clock.labels(edges[:-1]), _cells(result, name, edges, metrics), strict=True)
    ]
    return TextTable(["From", *(HEADINGS[metric] for metric in metrics)], rows)


def _shown_metrics(result: Findings, names: Sequence[str]) -> list[str]:
    nodes = [result[name] for name in names]
    abandons, has_target = (
        any(node.station.abandonment_rate.peak for node in nodes),
        any("service_level" in node.metrics for node in nodes),
    )
    return ["utilization", "p_wait", "p_loss", *["p_abandon"] * abandons, "wait_mean", *["service_level"] * has_target]


def _cells(result: Findings, name: str, edges: Floats, metrics: list[str]) -> list[list[str]]:
    summary = summarize(
        result[name],
        edges,
        [metric for metric in metrics if metric not in ("arrivals", "queue_mean", "utilization", "p_loss")],
    )
    return [
        [formatted(m, summary[m][k] if m in summary else math.nan, result.clock) for m in metrics]
        for k in range(len(edges) - 1)
    ]


def title(result: Findings) -> str:
    return f"{printable(result.name or 'Network')}, {result.clock.label(0)} to {result.clock.label(result.horizon)}"


def method_line(result: Findings) -> str:
    details = result.details
    sampled = (
        f", {details['replications']:,} replications, means within about ±{2 * details['precision']:.1%}"
        if "precision" in details
        else ""
    )
    return printable(f"Method: {result.method}{sampled}" + (f" ({result.reason})." if result.reason else "."))


def closing_lines(result: Findings) -> list[str]:
    return [line for line in (*_totals_lines(result), _target_line(result), method_line(result)) if line]


def _totals_lines(result: Findings) -> list[str]:
    totals = result.totals
    start = f"{amount(totals.initial)} at the start, " if totals.initial else ""
    ends = [
        (totals.served, "served"),
        (totals.lost, "lost"),
        (totals.abandoned, "abandoned"),
        (totals.remaining, "still inside"),
    ]
    outcomes = ", ".join(f"{amount(count)} {label}" for count, label in ends if count >= 0.005 or label == "served")
    return [
        f"Customers: {start}{amount(totals.arrivals)} arrive; {outcomes}.",
        f"Mean time inside, up to the horizon: {result.clock.span(totals.time_in_network)}.",
    ]


def _target_line(result: Findings) -> str:
    targets = {node.wait_target for node in result.values() if node.wait_target is not None}
    within = result.clock.span(min(targets)) if len(targets) == 1 else "each node's wait target"
    return f"In time: the share that starts service within {within}." if targets else ""
