"""The readable output of `check`, `staff`, `sweep` and `fit`."""

import math
from typing import TYPE_CHECKING

import numpy as np

from qnats.cli.console import table_text
from qnats.errors import printable
from qnats.report.overview import HEADINGS, TextTable, amount, formatted, method_line
from qnats.units import Clock

if TYPE_CHECKING:
    from pandas import DataFrame

    from qnats.planning.checking import Comparison
    from qnats.planning.fitting import ArrivalFit
    from qnats.planning.staffing import Roster


def comparison_text(comparison: "Comparison") -> str:
    is_noisy, rows = any(error.mean_noise for error in comparison.errors), []
    for error in comparison.errors:
        verdicts = {
            (True, True): "real",
            (True, False): "mean is real",
            (False, True): "std is real",
            (False, False): "within noise",
        }
        noise = [f"{error.mean_noise:.2%}", f"{error.std_noise:.2%}", verdicts[error.mean_is_real, error.std_is_real]]
        rows.append(
            [
                error.method,
                error.node,
                f"{error.mean_error:.2%}",
                f"{error.std_error:.2%}",
                *noise * is_noisy,
                f"{error.seconds:.2f}",
            ]
        )
    truth = method_line(comparison.reference).replace("Method", "Truth", 1)
    headings = [
        "Method",
        "Node",
        "Mean error",
        "Std error",
        *["Mean noise", "Std noise", "Verdict"] * is_noisy,
        "Seconds",
    ]
    return (
        f"{table_text(TextTable(headings, rows), left=2)}\n{truth}\n"
        "Error: the sum over time of |estimate - truth|, over the sum of the truth, for the number in the node.\n"
        + "An error counts as real above three times the noise. More --replications lower the noise.\n"
        * is_noisy
    )


def roster_text(roster: "Roster") -> str:
    clock, frame, blocks = roster.network.clock, roster.to_frame(), []
    hours, unit = np.diff(roster.edges), f"server-{clock.unit}s" if clock.unit else "units of server time"
    if clock.unit:
        hours, unit = hours * clock.unit_seconds(None) / 3600, "server-hours"
    for name in roster.servers:
        columns = [
            clock.labels(roster.edges[:-1]),
            [amount(count) for count in frame["arrivals"][frame["node"] == name]],
        ]
        totals = []
        for plan in (roster, roster.erlang_c):
            marks = np.where(plan.met[name], "  ", " *")
            columns.append([str(count) for count in plan.servers[name]])
            columns += [
                [formatted(key, value, clock) + mark for value, mark in zip(values, marks, strict=True)]
                for key, values in plan.achieved[name].items()
            ]
            totals.append(
                f"{plan.servers[name] @ hours:,.1f} {unit}, missing the target in {(~plan.met[name]).sum()} of "
                f"{len(hours)} intervals"
            )
        metrics = [HEADINGS[key] + "  " for key in roster.target]
        table = TextTable(
            ["From", "Arrivals", "Servers", *metrics, "Erlang C", *metrics],
            [list(row) for row in zip(*columns, strict=True)],
        )
        blocks.append(f"{printable(name)}\n{table_text(table)}Roster:   {totals[0]}.\nErlang C: {totals[1]} (*).\n")
    return "\n".join([*blocks, method_line(roster.result) + "\n"])


def sweep_text(table: "DataFrame", clock: Clock) -> str:
    columns = list(table.columns)
    labels = columns[: columns.index("node") + 1] if "node" in columns else columns[:-1]
    times = ["start"] if "start" in columns and "peak_queue" not in columns else []
    metrics = [
        key
        for key in ("peak_queue", "utilization", "p_wait", "p_loss", "p_abandon", "wait_mean", "service_level")
        if key in columns
    ]
    rows, failures = [], []
    for row in table.to_dict("records"):
        names = [
            "" if row[key] != row[key] else f"{row[key]:g}" if isinstance(row[key], float) else str(row[key])
            for key in labels
        ]
        rows.append(
            [
                *names,
                *("" if row["error"] else clock.label(row[key]) for key in times),
                *(formatted(key, row[key], clock) for key in metrics),
            ]
        )
        failures += [printable(f"Scenario {row['scenario']}: {row['error']}") + "\n"] * bool(row["error"])
    return table_text(
        TextTable([*labels, *times, *(HEADINGS[key] for key in metrics)], rows), left=len(labels)
    ) + "".join(failures[:20])


def fit_text(fit: "ArrivalFit") -> str:
    clock, peak = fit.network.clock, int(np.argmax(fit.rates))
    volume = float(fit.rates @ np.diff(fit.edges))
    lines = [
        f"{fit.days:,} day{'s' * (fit.days != 1)} of {len(fit.rates):,} intervals; {amount(volume)} arrivals on "
        "average.",
        f"The rate peaks at {amount(fit.rates[peak])} per {clock.unit or 'unit of time'}, from "
        f"{clock.label(fit.edges[peak] - fit.edges[0])}.",
    ]
    if fit.scv_error == 0:
        lines.append(f"Burstiness within a day: beyond any scv. The nearest is {fit.scv:.3g}.")
    elif not math.isnan(fit.scv_error):
        lines.append(f"Burstiness within a day: scv {fit.scv:.3g} ± {fit.scv_error:.2g} (Poisson is 1).")
    if not math.isnan(fit.daily_cv):
        lines.append(
            f"Volume swings by {fit.daily_cv:.1%} from day to day. That is not in scv: sweep `demand` to plan for it."
        )
    return "".join(f"{line}\n" for line in lines)
