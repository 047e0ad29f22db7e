"""The command `fit`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from qnats.cli import console, options
from qnats.cli.options import given
from qnats.errors import QnatsError

if TYPE_CHECKING:
    from qnats.fitting.demand import ArrivalFit

Text = Annotated[str | None, Option(help="As in a network file's {file: ...}.")]


def fit(
    table: Annotated[Path, Argument(help="A CSV, TSV or xlsx table of arrivals.", show_default=False)],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write the starter network here, not to standard output.")
    ] = None,
    service_time: Annotated[str | None, Option(help="The starter's mean service time, such as 4min.")] = None,
    patience: Annotated[str | None, Option(help="The starter's mean patience.")] = None,
    time: Annotated[list[str] | None, Option(help="The column of times; twice, for a date and a time.")] = None,
    value: Annotated[str | None, Option(help="The column of counts.")] = None,
    kind: Annotated[str | None, Option(help="counts, rates, or log for one row per customer.")] = None,
    where: Annotated[list[str] | None, Option(metavar="COLUMN=VALUE", help="Keep only these rows.")] = None,
    day: Text = None,
    interval: Text = None,
    unit: Text = None,
    gaps: Text = None,
    repeats: Text = None,
    date_order: Text = None,
    decimal: Text = None,
    encoding: Text = None,
    sheet: Text = None,
    force: options.Force = False,
) -> None:
    """Estimate the rate profile and burstiness from a table, and write a starter network."""
    from qnats.fitting.demand import fit_table
    from qnats.io.network_file import network_text, save

    with console.reporting_errors(table):
        options.check_outputs([table], output)
        if output:
            options.check_new(output, force)
        kept = options.grouped(where, "--where")
        keys = given(
            time=time and (time[0] if len(time) == 1 else time),
            value=value,
            kind=kind,
            day=day,
            interval=interval,
            unit=unit,
            where=where and {key: each[0] if len(each) == 1 else each for key, each in kept.items()},
            gaps=gaps,
            repeats=repeats,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            service_time=service_time,
            patience=patience,
        )
        try:
            fitted = fit_table(table, **keys)
        except QnatsError as error:
            error.problem += ". Here each key is a flag, such as --kind counts" * ("`" in error.problem)
            raise
        console.warn(fitted.notices)
        if output:
            save(fitted.network, output)
            console.emit(f"{_readable(fitted)}Wrote {output}.\n")
        else:
            comments = "".join(f"# {line}\n" for line in _readable(fitted).splitlines())
            console.emit(comments + network_text(fitted.network, ".yaml", Path.cwd()))


def _readable(fit: "ArrivalFit") -> str:
    import numpy as np

    from qnats.report.digits import amount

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
