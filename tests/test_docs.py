"""The docs' examples run, their links lead somewhere, and the reference is current."""

import os
import re
import runpy
import shlex
import sys
import types

import pytest
from helpers import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """A block that starts with `# name.ext` is that file. Other Python blocks, and `qnats` commands, are run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "example", module := types.ModuleType("example"))
    text = page.read_text(encoding="utf-8")
    for language, code in BLOCK.findall(text):
        if name := re.match(r"# (\S+\.\w+)\n", code):
            (tmp_path / name[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, vars(module))
        elif language == "sh":
            for command in re.findall(r"^qnats (.*)", code.replace("\\\n", " "), re.MULTILINE):
                outcome = run(*shlex.split(command, comments=True))
                assert outcome.exit_code == 0, outcome.stderr
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / target).exists(), target


def test_the_tutorials_fitter_is_the_one_that_is_shipped():
    assert (ROOT / "plugins" / "my_fitter.py").read_text() in (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")


def test_the_reference_is_current():
    generated = runpy.run_path(os.fspath(ROOT / "docs" / "generate_reference.py"))["reference"]()
    assert generated == (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
