"""Imports point one way, and names do not blur."""

import re
import shutil
import subprocess
import sys
from collections import defaultdict

import pytest
from helpers import ROOT


def lint_imports(folder):
    code = "import sys; from importlinter.cli import lint_imports; sys.exit(lint_imports(no_cache=True))"
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, encoding="utf-8")


def test_imports_point_down():
    outcome = lint_imports(ROOT)
    assert outcome.returncode == 0, outcome.stdout


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("model/node", "import qnats.cli"),
        ("model/node", "from qnats import analysis"),
        ("model/node", "from qnats import analyze"),
        ("model/node", "from ..results import trace"),
        ("model/node", "def late():\n    from qnats.model.network import Network"),
        ("methods/exact/march", "from qnats.methods.simulate import driver"),
    ],
)
def test_a_circle_is_caught_in_any_form(tmp_path, module, line):
    shutil.copytree(ROOT / "qnats", tmp_path / "qnats", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / "qnats" / f"{module}.py").open("a") as stream:
        stream.write(f"{line}\n")
    assert "BROKEN" in lint_imports(tmp_path).stdout


def test_no_two_modules_differ_only_by_an_ending():
    spellings = defaultdict(set)
    for path in (ROOT / "qnats").rglob("*.py"):
        name = path.parent.name if path.stem == "__init__" else path.stem
        spellings[re.sub(r"((?<=(.))\2)?(ular|ulate|ations?|ation|ers?|ing|es|s|e|le|les)$", "", name)].add(name)
    assert not [names for names in spellings.values() if len(names) > 1]
