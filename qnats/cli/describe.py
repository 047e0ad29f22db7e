"""The commands that describe QNATS itself: `example`, `plugins` and `schema`."""

import json
import os
from pathlib import Path
from typing import Annotated

from typer import Argument

from qnats.cli import console, options
from qnats.files import write_atomically


def example(
    name: Annotated[str | None, Argument(help="The example to copy. Without one, they are listed.")] = None,
    destination: Annotated[Path, Argument(help="A file or folder to copy it to.")] = Path(),
    force: options.Force = False,
) -> None:
    """List the example networks, or copy one."""
    from qnats.io.examples import example_file, example_files

    with console.reporting_errors():
        if name is None:
            for stem, path in example_files().items():
                console.emit(f"{stem:18}{path.read_text(encoding='utf-8').splitlines()[0].removeprefix('# ')}\n")
            return
        source = example_file(name)
        target = destination / source.name if os.path.isdir(destination) else destination  # noqa: PTH112
        options.check_new(target, force)
        write_atomically(target, source.read_bytes())
        console.note(f"Wrote {target}. Try: qnats analyze {target}")


def plugins(plugin: options.Plugins = None) -> None:
    """List the methods, solvers, fitters and flow rules, with their options."""
    from qnats.contract.parts import KINDS
    from qnats.contract.registry import registry
    from qnats.report.overview import TextTable

    with console.reporting_errors():
        options.load_plugins(plugin)
        rows = []
        for kind in KINDS:
            for entry in (entry for entry in registry.entries() if entry.part.kind == kind.kind):
                fields = entry.part.model_fields.items()
                listed = [
                    key
                    if field.default is None or field.default_factory or field.is_required()
                    else f"{key}={field.default}"
                    for key, field in fields
                ]
                rows.append(
                    [
                        kind.kind,
                        entry.part.name,
                        Path(entry.plugin).name,
                        entry.version or "-",
                        ", ".join(listed) or "-",
                    ]
                )
        console.emit(console.table_text(TextTable(["Kind", "Name", "Plugin", "Version", "Options"], rows), left=5))
        console.warn(registry.problems)


def schema(output: options.Output = None) -> None:
    """Print the JSON Schema of network files, for an editor's completion and checks."""
    from qnats.io.schema import network_schema

    with console.reporting_errors():
        console.emit(json.dumps(network_schema(), indent=2) + "\n", output)
