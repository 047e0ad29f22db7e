"""Staffing and sweeps."""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, lone, run, steps, tandem
from numpy.testing import assert_allclose

import qnats
from qnats.planning.changes import apply_changes
from qnats.plugin import Fitter, Splitting, build_part

DEMAND = {"rate": steps([0, 2, 4, 6], [10, 40, 0, 20]), "scv": 2}


def achieved(network, metric, interval, **options):
    return qnats.analyze(network, **options).summary(interval).pivot(index="node", columns="start", values=metric)


@pytest.mark.parametrize(
    ("metric", "limit", "sign"),
    [("service_level", 0.8, 1), ("p_wait", 0.3, -1), ("wait_mean", 0.05, -1), ("p_abandon", 0.03, -1)],
)
def test_a_roster_meets_its_target_with_no_server_to_spare(metric, limit, sign):
    back = {"patience": 2, "routes": {"a": 0.2} if metric == "p_wait" else {}}
    roster = qnats.staff(
        tandem(8, {"arrivals": DEMAND, "patience": 1}, back), interval=2, wait_target=0.1, **{metric: limit}
    )
    room = sign * (achieved(roster.network, metric, 2) - limit)
    assert (room.drop(columns=4) >= 0).all(axis=None)  # NaN fails
    assert not (room[4] < 0).any()  # here nobody may arrive
    for name, servers in roster.servers.items():
        for k in np.flatnonzero(servers > 1):
            fewer = roster.network.with_nodes({name: {"servers": steps([0, 2, 4, 6], servers - np.eye(4)[k])}})
            assert (sign * (achieved(fewer, metric, 2) - limit) < 0).any(axis=None)


def test_in_steady_state_the_roster_is_erlang_cs():
    network = qnats.Network(
        time_unit="minute", horizon=1800, nodes={"a": {"service_time": 3, "arrivals": "100 per 30 min"}}
    )
    roster = qnats.staff(network, interval=600, service_level=0.8, wait_target="20 s")
    assert roster.servers["a"].tolist()[1:] == roster.erlang_c.servers["a"].tolist()[1:] == [14, 14]
    assert roster.achieved["a"]["service_level"][-1] == pytest.approx(0.888350, abs=1e-4)


def test_simulation_confirms_the_treatment_centres_roster():
    roster = qnats.staff(qnats.example("treatment-centre"), interval="3 h", service_level=0.8, wait_target="10 min")
    assert achieved(roster.network, "service_level", 3, method="simulate").to_numpy().min() > 0.78


def test_a_backlog_calls_for_more_servers_than_erlang_c_gives():
    roster = qnats.staff(lone(4, service_rate=2, arrivals=4, initial=60), interval=1, wait_mean=0.3, min_servers=2)
    assert roster.servers["a"][0] > 3 * roster.erlang_c.servers["a"][0]
    assert roster.met["a"].all()
    assert not roster.erlang_c.met["a"].any()


def test_an_unreachable_target_names_the_node_the_interval_and_the_reason():
    with pytest.raises(qnats.QnatsError, match=r"nodes.a.*from 2 to 4.*most servers allowed, 9.*p_wait is"):
        qnats.staff(tandem(8, {"arrivals": DEMAND}), "a", interval=2, p_wait=0.4, max_servers=9)


def test_staff_writes_a_network_but_not_over_its_input(tmp_path):
    qnats.save(qnats.example("call-centre"), file := tmp_path / "n.yaml")
    before, command = (
        file.read_text(),
        ["staff", file, "--interval", "3h", "--service-level", "80%", "--node", "front line", "--write"],
    )
    assert run(*command, file).exit_code == 2
    assert file.read_text() == before
    assert "Erlang C" in run(*command, tmp_path / "m.yaml").stdout
    assert achieved(qnats.load(tmp_path / "m.yaml"), "service_level", 3).loc["front line"].to_numpy().min() >= 0.8


@pytest.mark.parametrize(
    "arrivals",
    [
        2,
        "2 + 0 * t",
        "48/day",
        steps([0], [2]),
        lambda t: 2,
        pd.Series([2.0], name="rate"),
        {"map": {"d0": [[-2]], "d1": [[2]]}},
        {"phase_type": {"initial": [1], "rates": [2], "transitions": [[0, 1]]}},
    ],
)
def test_demand_scales_every_form_of_arrivals(arrivals):
    network = qnats.Network(time_unit="hour", horizon=10, nodes={"a.b": {"service_time": 1, "arrivals": arrivals}})
    station = apply_changes(network, {"demand": "+10%", "a.b.servers": "+2", "*.service_rate": "*2"}).stations[0]
    assert_allclose([station.source.matrices(1)[1][0, 0], station.servers(1), station.service_rate(1)], [2.2, 3, 2])


def test_a_failing_scenario_loses_none_of_the_others():
    table = qnats.sweep(tandem(), {"demand": ["+0%", "+50%"], "b.servers": [2, 1.5]}, nodes=["b"])
    assert ["whole numbers" in text for text in table["error"]] == [False, True, False, True]
    assert table["mean"][2] == qnats.analyze(tandem(first={"arrivals": 3}, second={"servers": 2})).summary()["mean"][1]


def test_an_interruption_keeps_the_finished_rows():
    def interrupt(done):
        if done > 0:
            raise KeyboardInterrupt

    errors = qnats.sweep(tandem(), {"b.servers": range(1, 60)}, workers=1, progress=interrupt)["error"]
    assert (errors.iloc[0], errors.iloc[-1]) == ("", "interrupted")


def test_a_process_pool_gets_the_plugin_too():
    qnats.load_plugin(ROOT / "plugins" / "my_fitter.py")
    arguments = tandem(), [{"demand": "-10%"}, {"a.routes.b": 0.5}]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        table = qnats.sweep(*arguments, executor=pool, fitter="bursts")
        assert table["error"].tolist() == [""] * 4
        pd.testing.assert_frame_equal(table, qnats.sweep(*arguments, fitter="bursts"))

        # An instance of a file's class, and arrivals that plain pickling refuses.
        fitter, network = build_part(Fitter, "bursts", {"most_phases": 3}), tandem(first={"arrivals": lambda t: 2})
        table = qnats.sweep(network, {"demand": ["+50%"]}, executor=pool, fitter=fitter)
        assert table["arrivals"][0] == pytest.approx(30)

        means = []
        for factor in (1, 5):  # as when a notebook's cell is edited and run again
            qnats.register(splitting_that_scales_variance(factor))
            here, there = (qnats.sweep(*arguments, splitting="Mine", executor=each)["mean"] for each in (None, pool))
            assert_allclose(there, here, equal_nan=False)
            means.append(there[1])
        assert means[1] > 1.2 * means[0]


def splitting_that_scales_variance(factor):
    class Mine(Splitting):
        def split(self, moments, share):
            return moments.replace(share * moments.means, factor * share * moments.running_means)

    return Mine


def test_a_dask_cluster_survives_the_loss_of_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    qnats.load_plugin(ROOT / "plugins" / "my_fitter.py")
    arguments = tandem(first={"arrivals": {"rate": 2, "scv": 3}}), {"demand": [f"+{k}%" for k in range(40)]}
    expected = qnats.sweep(*arguments, fitter="bursts")
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster, Client(cluster) as client:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--no-nanny",
            "--no-dashboard",
        ]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--local-directory", tmp_path]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            table = qnats.sweep(
                *arguments,
                scheduler=cluster.scheduler_address,
                fitter="bursts",
                progress=lambda done: 0 < done < 1 and workers[0].kill(),
            )
            assert workers[0].wait(10) != 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert table["error"].tolist() == [""] * 80
    pd.testing.assert_frame_equal(table, expected)


@pytest.mark.parametrize(
    ("node", "key", "change", "same"),
    [
        ({}, "a.service_time", "+1min", "4 min"),
        ({}, "a.service_time", "- 30 s", "2.5 min"),
        ({}, "a.service_time", "/2", "90 s"),
        ({}, "a.service_time", "+1e1%", "3.3 min"),
        ({}, "a.service_rate", "+10/hour", 30),
        ({}, "a.arrivals", "+2/hour", 17),
        ({}, "a.arrivals.rate", "−24 per day", 14),
        ({}, "horizon", "+120min", 10),
        ({"service_time": None, "service_rate": "20/hour"}, "a.service_time", "+1min", "4 min"),
        (
            {"service_time": steps([0, 4], ["3 min", 0.025])},
            "a.service_time",
            "+1min",
            steps([0, 4], ["4 min", "2.5 min"]),
        ),
        ({"abandonment_rate": lambda t: 6}, "a.patience", "+5min", "15 min"),
    ],
)
def test_a_relative_change_is_relative_in_any_unit(node, key, change, same):
    nodes = {"a": {"service_time": "3 min", "arrivals": "15/hour", **node}}
    table = qnats.sweep(qnats.Network(time_unit="hour", horizon=8, nodes=nodes), {key: [change, same]})
    assert table["error"].tolist() == ["", ""]
    assert table["mean"][0] == pytest.approx(table["mean"][1], rel=1e-6)


@pytest.mark.parametrize("change", ["+1/hour", "*2min", "+sin(t)", "+1", "+soon"])
def test_an_unclear_relative_change_is_refused(change):
    network = qnats.Network(time_unit="hour", horizon=8, nodes={"a": {"service_time": "3 min"}})
    with pytest.raises(qnats.QnatsError, match=r"a\.service_time"):
        apply_changes(network, {"a.service_time": change})


def test_changes_may_come_in_any_order_and_shrink_a_network_that_is_too_large():
    station = apply_changes(tandem(), {"a.routes.a": 0.3, "a.routes.b": 0.7}).stations[0]
    assert (station.self_loop, station.routes) == (0.3, {1: 0.7})
    assert qnats.sweep(lone(arrivals=1e6), {"a.arrivals": [1]})["arrivals"][0] == pytest.approx(10)
    with pytest.raises(qnats.TooLargeError, match="100,001 scenarios"):
        qnats.sweep(tandem(), [{"demand": "+1%"}] * 100_001)


def test_a_repeated_axis_keeps_all_its_values():
    outcome = run("sweep", ROOT / "networks" / "rework-loop.yaml", "--vary", "demand=-20%", "--vary", "demand=+50%")
    assert "-20%" in outcome.stdout
    assert "+50%" in outcome.stdout


def test_a_roster_is_repaired_on_the_whole_network():
    """Decomposition takes its intervals from all nodes, so it answers differently for a part."""
    network, options = qnats.example("treatment-centre"), {"wait_target": "10 min", "method": "decomposition"}
    roster = qnats.staff(network, interval=2, service_level=0.8, **options)
    assert achieved(roster.network, "service_level", 2, **options).to_numpy().min() >= 0.8
