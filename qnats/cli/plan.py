"""The commands `check`, `staff`, `sweep` and `fit`."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from qnats.cli import console, options
from qnats.cli.options import given
from qnats.errors import QnatsError

Limit = Annotated[
    list[str] | None, Option(metavar="N", help="Servers allowed in an interval: N, or NODE=N for each node.")
]
Text = Annotated[str | None, Option(help="As in a network file's {file: ...}.")]


def check(
    file: options.File,
    method: Annotated[list[str] | None, Option("--method", "-m", help="A method to check. May be repeated.")] = None,
    fitter: Annotated[list[str] | None, Option(help="A fitter to check, by decomposition. May be repeated.")] = None,
    reference: Annotated[
        str | None, Option(help="exact or simulate. By default exact, where it is affordable.")
    ] = None,
    replications: options.Replications = None,
    precision: options.Precision = None,
    seed: options.Seed = None,
    format: options.Formats = None,
    output: options.Output = None,
    option: options.Settings = None,
    plugin: options.Plugins = None,
    workers: options.Workers = None,
) -> None:
    """Measure a method's error on your network, against the exact answer or simulation."""
    from qnats.cli.tables import comparison_text
    from qnats.planning import checking

    with console.reporting_errors(file):
        network = options.open_network(file, plugin, output)
        arguments = options.settings(option) | given(
            reference=reference, replications=replications, precision=precision, seed=seed, workers=workers
        )
        with console.working("Finding the truth") as progress:
            comparison = checking.check(
                network,
                options.listed(method) or (),
                fitters=options.listed(fitter) or (),
                progress=progress,
                **arguments,
            )
        console.warn(dict.fromkeys(text for result in comparison.results.values() for text in result.warnings))
        console.emit_frame(comparison.to_frame(), lambda: comparison_text(comparison), format, output)


def staff(
    file: options.File,
    interval: Annotated[str, Option(help="The length of a planning interval, such as 30min.")],
    service_level: Annotated[str | None, Option(help="At least this share in time: 0.8 or 80%.")] = None,
    wait_target: options.WaitTarget = None,
    p_wait: Annotated[str | None, Option(help="At most this share delayed.")] = None,
    wait_mean: Annotated[str | None, Option(help="At most this mean wait.")] = None,
    p_abandon: Annotated[str | None, Option(help="At most this share abandons.")] = None,
    nodes: options.Nodes = None,
    min_servers: Limit = None,
    max_servers: Limit = None,
    write: Annotated[Path | None, Option(help="Write the network with the roster in it to this file.")] = None,
    force: options.Force = False,
    method: options.Method = None,
    format: options.Formats = None,
    output: options.Output = None,
    option: options.Settings = None,
    plugin: options.Plugins = None,
) -> None:
    """Find the fewest servers in each interval that meet a target."""
    from qnats.cli.tables import roster_text
    from qnats.io.network_file import file_format, save
    from qnats.planning import staffing

    with console.reporting_errors(file):
        network = options.open_network(file, plugin, output)
        if write:
            options.check_outputs([*network.files, *(plugin or ())], output, write)
            options.check_new(write, force)
            file_format(write)
        arguments = options.settings(option) | given(
            service_level=_share(service_level),
            p_wait=_share(p_wait),
            p_abandon=_share(p_abandon),
            wait_mean=wait_mean,
            wait_target=options.per_node(wait_target, network, "--wait-target"),
            method=method,
            min_servers=options.per_node(min_servers, network, "--min-servers"),
            max_servers=options.per_node(max_servers, network, "--max-servers"),
        )
        with console.working("Staffing") as progress:
            staffed = given(nodes=options.listed(nodes, network.nodes))
            roster = staffing.staff(network, interval=interval, progress=progress, **arguments | staffed)
        console.warn(roster.result.warnings)
        console.emit_frame(roster.to_frame(), lambda: roster_text(roster), format, output)
        if write:
            save(roster.network, write)
            console.note(f"Wrote {write}.")


def _share(text: str | None) -> Any:
    value = text and options.scalar(text.removesuffix("%"))
    return value / 100 if isinstance(value, int | float) and str(text).endswith("%") else value


def sweep(
    file: options.File,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B", help="An axis of the grid: demand=+0%,+10% or doctor.servers=3,4,+1."),
    ] = None,
    scenarios: Annotated[Path | None, Option(help="A YAML or JSON file with a list of scenarios, or a grid.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    method: options.Method = None,
    wait_target: options.WaitTarget = None,
    interval: options.ReportInterval = None,
    nodes: options.Nodes = None,
    format: options.Formats = None,
    output: options.Output = None,
    option: options.Settings = None,
    plugin: options.Plugins = None,
    workers: options.Workers = None,
) -> None:
    """Analyze many variants of a network into one table. Exits with 1 if any failed."""
    from qnats.cli.tables import sweep_text
    from qnats.io.network_file import read_scenarios
    from qnats.planning import sweeping

    with console.reporting_errors(file):
        network = options.open_network(file, plugin, output)
        if bool(vary) == bool(scenarios):
            raise QnatsError("give either --vary, such as --vary demand=+0%,+10%, or --scenarios")
        axes = options.grouped(vary, "--vary")
        changes = {key: [_change(each) for each in ",".join(texts).split(",")] for key, texts in axes.items()}
        if scenarios:
            options.check_outputs([scenarios], output)
            changes = read_scenarios(scenarios)
        arguments = options.settings(option) | given(
            method=method,
            nodes=options.listed(nodes, network.nodes),
            interval=interval,
            scheduler=scheduler,
            workers=workers,
            wait_target=options.per_node(wait_target, network, "--wait-target"),
        )
        with console.working("Sweeping") as progress:
            table = sweeping.sweep(network, changes, progress=progress, **arguments)
        console.warn(dict.fromkeys(text for text in table.get("warnings", ()) if isinstance(text, str) and text))
        console.emit_frame(table, lambda: sweep_text(table, network.clock), format, output)
    if unfinished := int((table["error"] == sweeping.INTERRUPTED).sum()):
        console.note(f"Interrupted with {unfinished:,} scenarios to go. The finished ones are kept.")
        sys.stderr.flush()
        os._exit(130)  # a thread inside a kernel cannot be stopped, and a normal exit would wait for it
    if failed := int((table["error"] != "").sum()):
        console.note(f"{failed:,} of {table['scenario'].nunique():,} scenarios failed. Their rows say why.")
        raise typer.Exit(1)


def _change(text: str) -> Any:
    return text.strip() if text.strip().startswith(("+", "-", "*", "/")) else options.scalar(text)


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
    from qnats.cli.tables import fit_text
    from qnats.io.network_file import network_text, save
    from qnats.planning.fitting import fit_table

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
            console.emit(f"{fit_text(fitted)}Wrote {output}.\n")
        else:
            comments = "".join(f"# {line}\n" for line in fit_text(fitted).splitlines())
            console.emit(comments + network_text(fitted.network, ".yaml", Path.cwd()))
