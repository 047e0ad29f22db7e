"""The command line: parse, call the library, print. The library is imported only once a command runs."""

import gc

import typer

from qnats import __version__
from qnats.cli import analyze, describe, plan

app = typer.Typer(
    help="QNATS: queue lengths, waits and staffing for networks whose demand changes through the day.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    analyze.analyze,
    analyze.validate,
    plan.check,
    plan.staff,
    plan.sweep,
    plan.fit,
    describe.example,
    describe.plugins,
    describe.schema,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"qnats {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version."),
) -> None:
    pass


def main() -> None:
    # Importing Numba makes many objects and no garbage. Searching them is a fifth of a short run, half of it at exit.
    gc.set_threshold(200_000)
    try:
        app(prog_name="qnats")
    finally:
        gc.freeze()
