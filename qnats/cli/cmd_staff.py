"""The command `staff`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qnats.cli import console, options
from qnats.cli.options import given
from qnats.errors import printable
from qnats.report.columns import TextTable, table_text

if TYPE_CHECKING:
    from qnats.planning.staffing import Roster

Limit = Annotated[
    list[str] | None, Option(metavar="N", help="Servers allowed in an interval: N, or NODE=N for each node.")
]


def staff(
    file: options.File,
    interval: Annotated[str, Option(help="The length of a planning interval, such as 30min.")],
    service_level: Annotated[str | None, Option(help="At least this share in time: 0.8 or 80%.")] = None,
    wait_target: options.WaitTarget = None,
    p_wait: Annotated[str | None, Option(help="At most this share delayed.")] = None,
    wait_mean: Annotated[str | None, Option(help="At most this mean wait.")] = None,
    p_abandon: Annotated[str | None, Option(help="At most this share abandons.")] = None,
    nodes: options.Nodes = None,
    for_class: Annotated[str | None, Option("--class", help="Hold the targets for this class alone.")] = None,
    min_servers: Limit = None,
    max_servers: Limit = None,
    write: Annotated[Path | None, Option(help="Write the network with the roster in it to this file.")] = None,
    force: options.Force = False,
    method: options.Method = None,
    workers: options.Workers = None,
    format: options.Formats = None,
    output: options.Output = None,
    option: options.Settings = None,
    plugin: options.Plugins = None,
) -> None:
    """Find the fewest servers in each interval that meet a target."""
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
            for_class=for_class,
            wait_target=options.per_node(wait_target, network, "--wait-target"),
            method=method,
            workers=workers,
            min_servers=options.per_node(min_servers, network, "--min-servers"),
            max_servers=options.per_node(max_servers, network, "--max-servers"),
        )
        with console.working("Staffing") as progress:
            staffed = given(nodes=options.listed(nodes, network.nodes))
            roster = staffing.staff(network, interval=interval, progress=progress, **arguments | staffed)
        console.warn(roster.result.warnings)
        console.emit_frame(roster.to_frame(), lambda: _readable(roster), format, output)
        if write:
            save(roster.network, write)
            console.note(f"Wrote {write}.")


def _share(text: str | None) -> Any:
    value = text and options.scalar(text.removesuffix("%"))
    return value / 100 if isinstance(value, int | float) and str(text).endswith("%") else value


def _readable(roster: "Roster") -> str:
    import numpy as np

    from qnats.report.digits import amount, formatted
    from qnats.report.overview import HEADINGS, method_line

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
