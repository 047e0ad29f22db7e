"""What was written for version 0.1.0 runs unchanged. Nothing under data/released is ever edited."""

import importlib
import json
import runpy
import sys

import numpy as np
import pytest
from helpers import DATA, METHODS, TESTS, run_examples
from numpy.testing import assert_allclose

import qnats
from qnats import testing
from qnats.methods.decomposition import intervals

RELEASED = DATA / "released"
ANSWERS = json.loads((RELEASED / "answers.json").read_text())


def test_every_public_name_keeps_its_signature():
    now = runpy.run_path(str(TESTS / "compatibility" / "surface.py"))["surface"]()
    for name, before in json.loads((RELEASED / "surface.json").read_text()).items():
        if any(key == "resolver" for key, _, _ in before):  # no program could get one to pass
            continue
        assert name in now
        positional = [each[0] for each in before if each[1].startswith("POSITIONAL")]
        assert [each[0] for each in now[name][: len(positional)]] == positional, name
        current = {key: (kind, default) for key, kind, default in now[name]}
        for key, kind, default in before:
            assert key in current, (name, key)
            assert current[key][0] in (kind, "POSITIONAL_OR_KEYWORD"), (name, key)
            assert default in ("required", current[key][1]), (name, key)
        added = current.keys() - {each[0] for each in before}
        assert not before or all(current[key][1] != "required" or "VAR" in current[key][0] for key in added), name


@pytest.mark.parametrize("file", sorted((RELEASED / "examples").iterdir()), ids=lambda file: file.stem)
def test_the_programs_and_commands_of_its_manual_run(file, tmp_path, monkeypatch):
    run_examples(file.read_text(encoding="utf-8"), tmp_path, monkeypatch)


@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.parametrize("method", ["auto", "decomposition"])
def test_its_networks_mean_what_they_meant(name, method, monkeypatch):
    # With that version's SMIs, so that decomposition's own error is the same too.
    monkeypatch.setattr(intervals, "_OPENING", (1.0,))
    monkeypatch.setattr(intervals, "_GROUP_RATIO", np.inf)
    result = qnats.analyze(network := qnats.load(RELEASED / "networks" / name), method, times=[network.duration / 2])
    assert_allclose([[node.mean[0], node.wait_mean[0]] for node in result.values()], ANSWERS[name][method], rtol=3e-3)


@pytest.mark.parametrize("method", METHODS)
def test_its_saved_results_open_whole(method, tmp_path):
    document = json.loads((file := RELEASED / "results" / f"{method}.json").read_text())
    qnats.load_result(file).save(tmp_path / "again.json")
    for result in map(qnats.load_result, (file, tmp_path / "again.json")):
        for name, metrics in document["nodes"].items():
            for metric, values in metrics.items():
                assert_allclose(getattr(result[name], metric), values)
            assert_allclose(result[name].distribution @ np.arange(3), metrics["mean"])
            assert np.isfinite(result[name].wait_quantile(0.9)).all()
        assert result.summary(0.5)["arrivals"][:2].sum() == pytest.approx(document["totals"]["arrivals"])
        assert bool(result.stages) == (method == "decomposition")
    result.save(tmp_path / "r.html")


def test_its_plugins_pass_the_kit(monkeypatch):
    monkeypatch.syspath_prepend(RELEASED / "plugins")
    for name in ("qnats_mmpp", "qnats_closure", "qnats_closure.equations"):
        monkeypatch.setitem(sys.modules, name, None)  # so that the installed one is put back afterwards
        del sys.modules[name]
    mmpp, closure = map(importlib.import_module, ("qnats_mmpp", "qnats_closure"))
    assert str(RELEASED) in closure.__file__
    testing.check_fitter(*mmpp.qnats_fitters(), matches_variance=True)
    testing.check_solver(*closure.qnats_solvers(), servers=1000, tolerance=2e-3)
