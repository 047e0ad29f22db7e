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
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("qnats."):
            room = node.module.split(".")[1]
            assert room in allowed or (relative.as_posix(), room) in SHORTCUTS
