"""The command line, exports, pictures and the report."""

import csv
import io
import json
import os
import pickle
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import METHODS, TESTS, lone, run, steps, tandem
from numpy.testing import assert_allclose, assert_array_equal

import qnats

NAMES = ["<script>alert(1)</script>", "=1+1", "$x$", "[red]", "急诊", "$\\frac$"]


@pytest.fixture
def odd(tmp_path):
    nodes = {name: {"service_rate": 2, "arrivals": 1, "routes": {NAMES[0]: 0.1}} for name in NAMES}
    qnats.save(qnats.Network(name="</title>&", horizon=5, nodes=nodes), tmp_path / "odd.yaml")
    return tmp_path / "odd.yaml"


def test_names_stay_text_everywhere(odd, tmp_path):
    outcome = run(
        "analyze", odd, "--plot", tmp_path / "p.svg", "--draw", tmp_path / "d.png", "--report", tmp_path / "r.html"
    )
    assert all(name in outcome.stdout for name in NAMES)
    assert set(NAMES[1:]) <= {element.text for element in ElementTree.parse(tmp_path / "p.svg").iter()}
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<script>alert" not in page
    assert not re.search(r"""(src|href)=["']http""", page)
    names = {row["node"] for row in csv.DictReader(io.StringIO(run("analyze", odd, "--format", "csv").stdout))}
    assert names == {"'=1+1", *NAMES} - {"=1+1"}


@pytest.mark.skipif(not shutil.which("chromium") and not os.environ.get("CI"), reason="Chromium is not installed")
def test_the_report_draws_its_charts_in_a_browser(odd, tmp_path):
    qnats.analyze(qnats.load(odd)).save(tmp_path / "r.html")
    flags = [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += [
        "--disable-quic",
        f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    page = subprocess.run(
        ["chromium", *flags, "--dump-dom", (tmp_path / "r.html").as_uri()], capture_output=True, timeout=120
    ).stdout.decode()
    assert page.count('role="img" aria-label=') == 3 * len(NAMES)
    assert "<summary>&lt;script&gt;alert(1)&lt;/script&gt;</summary>" in page


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_result_loads_whole(tmp_path, method):
    network = tandem(5, second={"servers": steps([0, 4], [1, 0])}).model_copy(
        update={"time_unit": "hour", "start": "2025-03-17 06:00"}
    )
    result = qnats.analyze(network, method, wait_target={"a": "6 min"}, times=[1, 2.5, 5])
    result.save(tmp_path / "r.json")
    document = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert (document["version"], document["times"], document["nodes"]["b"]["wait_mean"][-1]) == (1, [1, 2.5, 5], None)
    loaded = qnats.load_result(tmp_path / "r.json")
    assert (loaded.method, loaded.totals, loaded.clock, list(loaded.stages)) == (
        method,
        result.totals,
        result.clock,
        list(result.stages),
    )
    assert loaded.to_frame().equals(result.to_frame())
    assert loaded.summary(1).equals(result.summary(1))
    assert_array_equal(loaded["b"].distribution, result["b"].distribution)


def test_a_result_saved_in_version_1_still_opens():
    result = qnats.load_result(TESTS / "formats" / "result-1.json")
    assert_allclose(result["a"].mean, 2 * (1 - np.exp(-result.times)), atol=1e-5)
    assert result["a"].quantile(0.5).tolist() == [1, 2]


def test_a_damaged_result_is_refused(tmp_path):
    (tmp_path / "r.json").write_text((TESTS / "formats" / "result-1.json").read_text()[:-50])
    with pytest.raises(qnats.QnatsError, match="not a whole QNATS result"):
        qnats.load_result(tmp_path / "r.json")


def test_summaries_weight_by_arrivals():
    network = lone(2, servers=steps([0, 1], [0, "inf"]), arrivals=steps([0, 1], [9, 1]))
    whole, halves = qnats.analyze(network).summary().iloc[0], qnats.analyze(network).summary(1)
    assert (whole.arrivals, whole.p_wait, whole.wait_mean) == pytest.approx((10, 0.9, 0.45), rel=1e-4)
    assert_allclose(halves["p_wait"], [1, 0], atol=1e-9)


def test_time_in_the_network_is_the_sum_of_the_stays():
    assert qnats.analyze(tandem(3000)).totals.time_in_network == pytest.approx(2, rel=0.01)


def test_flags_override_the_files_options(tmp_path):
    qnats.save(
        tandem().model_copy(update={"analysis": {"method": "decomposition", "smi": 2}}), file := tmp_path / "n.toml"
    )
    documents = [
        json.loads(run("analyze", file, "-f", "json", *flags).stdout) for flags in ([], ["--smi", "5"], ["-m", "exact"])
    ]
    assert [(each["method"], each["details"].get("smis")) for each in documents] == [
        ("decomposition", 5),
        ("decomposition", 2),
        ("exact", None),
    ]


def test_an_input_is_never_an_output(odd):
    before = odd.read_bytes()
    assert run("analyze", odd, "--output", odd).exit_code == 2
    assert odd.read_bytes() == before


def test_the_library_prints_nothing(odd, tmp_path, capsys):
    result = qnats.analyze(qnats.load(odd))
    result.plot(path=tmp_path / "p.pdf")
    assert "&lt;script&gt;" in result._repr_html_()
    assert capsys.readouterr() == ("", "")


def test_help_does_not_import_numba():
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "qnats", "--help"], capture_output=True, text=True
    )
    assert "analyze" in trace.stdout
    assert "numba" not in trace.stderr


def test_a_read_only_file_is_not_replaced(odd, tmp_path):
    (file := tmp_path / "kept.yaml").write_text("precious")
    file.chmod(0o444)
    with pytest.raises(qnats.QnatsError, match="read-only"):
        qnats.save(tandem(), file)
    assert run("analyze", odd, "-o", file).exit_code == 2
    assert file.read_text() == "precious"


@pytest.mark.skipif(os.name != "posix", reason="it needs /dev/stdout")
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "log.txt"])
def test_a_log_is_appended_to(tmp_path, name):
    (log := tmp_path / "log.txt").write_text("precious\n")
    with log.open("a") as stream:
        subprocess.run([sys.executable, "-m", "qnats", "schema", "-o", name], stdout=stream, cwd=tmp_path, check=True)
    assert log.read_text().startswith("precious\n{")


@pytest.mark.parametrize(
    "flags",
    [
        ["analyze", "--plot", "a.png", "--draw", "./a.png"],
        ["analyze", "-o", "a.html", "--report", "link.html"],
        ["staff", "--interval", 5, "--p-wait", 0.3, "--write", "a.yaml", "-o", "a.yaml"],
        ["analyze", "-o", "a" * 300],
        ["analyze", "-O", "progress=1"],
        ["analyze", "-O", "smi=1", "-O", "smi=2"],
        ["check", "-O", "metrics=mean"],
    ],
)
def test_outputs_and_options_that_clash_are_refused(odd, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.html").symlink_to("a.html")
    assert run(flags[0], odd, *flags[1:]).exit_code == 2
    assert not list(tmp_path.glob("a.*"))


@pytest.mark.parametrize(
    "damage", [{"times": [None, 2]}, {"times": [0.123, 2]}, {"horizon": None}, {"warnings": [None]}]
)
def test_a_result_with_a_hole_in_it_is_refused_on_opening(tmp_path, damage):
    (tmp_path / "r.json").write_text(json.dumps(json.loads((TESTS / "formats" / "result-1.json").read_text()) | damage))
    with pytest.raises(qnats.QnatsError, match="not a whole QNATS result"):
        qnats.load_result(tmp_path / "r.json")


def test_nodes_may_be_named_by_any_collection():
    result = qnats.analyze(qnats.Network(horizon=1, nodes={0: {"service_rate": 1}, 1: {"service_rate": 1}}))
    assert [len(result.plot(names).axes) for names in (1, result.summary().node, {"0"})] == [3, 6, 3]
    with pytest.raises(qnats.QnatsError, match="nodes: the list is empty"):
        qnats.analyze(tandem(), nodes=[])


def test_a_result_can_be_pickled_whatever_followed_its_progress():
    result = qnats.analyze(tandem(), "simulate", replications=10, progress=lambda done: None)
    assert_array_equal(pickle.loads(pickle.dumps(result))["b"].wait_mean, result["b"].wait_mean)


def test_a_damaged_kernel_cache_is_rebuilt_and_compiling_is_announced_once(tmp_path):
    code = (
        "from qnats.cli.console import working; from qnats.numerics.advance import implicit_cost\n"
        "for rows in (1, 1.0):\n"
        "    with working(''): print(implicit_cost(rows))"
    )

    def notices():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        outcome = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment)
        assert outcome.stdout.split() == ["11.4", "11.4"], outcome.stderr
        return outcome.stderr.count("Compiling")

    assert notices() == 1
    for pattern in ("*.nbi", "*.nbc"):
        for file in tmp_path.rglob(pattern):
            data = file.read_bytes()
            file.write_bytes(b"" if pattern == "*.nbi" else data[:900] + bytes(50) + data[950:])
        assert notices() == 1
    assert notices() == 0
