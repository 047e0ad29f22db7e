"""The docs' examples run, their links lead somewhere, and the reference is current."""

import os
import re
import runpy

import pytest
from helpers import ROOT, run_examples

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    run_examples(text, tmp_path, monkeypatch)
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / target).exists(), target


def test_the_tutorials_fitter_is_the_one_that_is_shipped():
    assert (ROOT / "plugins" / "my_fitter.py").read_text() in (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")


def test_the_reference_is_current():
    generated = runpy.run_path(os.fspath(ROOT / "docs" / "generate_reference.py"))["reference"]()
    assert generated == (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
