"""Imports point one way."""

import ast

import pytest
from helpers import ROOT

ROOMS = [
    "arrays",
    "errors",
    "units",
    "files",
    "tables",
    "model",
    "io",
    "numerics",
    "results",
    "contract",
    "methods",
    "analysis",
    "paper",
    "plugin",
    "testing",
    "planning",
    "report",
    "cli",
    "__main__",
    "__init__",
]
SHORTCUTS = {("results/result.py", "report")}  # `result.plot()` and its like, which only hand over


@pytest.mark.parametrize(
    "path", sorted((ROOT / "qnats").rglob("*.py")), ids=lambda path: path.relative_to(ROOT).as_posix()
)
def test_imports_point_down(path):
    relative = path.relative_to(ROOT / "qnats")
    allowed = ROOMS[: ROOMS.index(relative.parts[0].removesuffix(".py")) + 1]
    for room in imported_rooms(path.read_text(encoding="utf-8"), ("qnats", *relative.parts[:-1])):
        assert room in allowed or (relative.as_posix(), room) in SHORTCUTS


def imported_rooms(source, package):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            base = [*package[: len(package) + 1 - node.level]] if getattr(node, "level", 0) else []
            base += (getattr(node, "module", None) or "").split(".")
            for alias in node.names:
                root, room, *_ = [*filter(None, base), *alias.name.split("."), "__init__"]
                if root == "qnats" and room != "__version__":
                    yield room if room in ROOMS else "__init__"


@pytest.mark.parametrize(
    "line",
    [
        "import qnats.cli",
        "from qnats import cli",
        "from qnats.cli.plan import fit",
        "from ..cli import plan",
        "from .. import cli",
    ],
)
def test_every_form_of_import_is_seen(line):
    assert list(imported_rooms(line, ("qnats", "model"))) == ["cli"]
