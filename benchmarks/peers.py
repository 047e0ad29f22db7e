"""QNATS beside plain SciPy, Ciw, LINE and treat-sim."""

import contextlib
import io
import json
import warnings

import ciw
import ciw_models
import numpy as np
from helpers import error, paper_example

import qnats
from benchmarks import plain_scipy
from benchmarks.measure import in_turns, in_units, once, table, timed, unit

_CIW_RUNS = 400
_SEGMENTS = 20  # of constant rates, for LINE; with 100 its error is the same, and it is slower or fails


def peers():
    for number in (1, 2):
        network, file = paper_example(number)
        truth = json.loads(file.read_text())
        times, want = np.array(truth["times"]), np.array([node["mean"] for node in truth["nodes"].values()])
        stds = np.array([node["std"] for node in truth["nodes"].values()])
        # The runs for a 95% interval of ±1%, summed over time, at the noisier node.
        needed = int((1.96 * (stds.sum(axis=1) / want.sum(axis=1)).max() / 0.01) ** 2)
        rows = [*_ours(network, times, needed), *_line(network, times)]
        rows = [[name, in_units(seconds), f"{max(map(error, means, want)):.2%}"] for name, seconds, means in rows]
        if number == 1:
            rows += _example_1_rows(network, times, want, needed)
        table(f"Example {number} (B = {unit():.2f} s)", ["Tool", "Time", "Error of the mean"], rows)


def treat_sim():
    from treat_sim import model

    network = qnats.example("treatment-centre")
    theirs, ours = in_turns(
        [
            lambda: model.multiple_replications(model.Scenario(), n_reps=20),
            lambda: qnats.analyze(network, "simulate", replications=10_000, workers=1),
        ],
        2,
    )
    table(
        "The treatment centre",
        ["What", "Measured"],
        [["A run of treat-sim over one of `simulate` (target 100)", f"{500 * theirs / ours:.0f} times"]],
    )


def _ours(network, times, needed):
    for method in ("covariance", "decomposition", "exact", "simulate"):
        options = {"replications": needed} if method == "simulate" else {}
        seconds, result = timed(
            lambda m=method, o=options: qnats.analyze(network, m, times=times, **o), 1 if options else 5
        )
        yield f"QNATS {method}" + f", {needed:,} runs" * bool(options), seconds, [node.mean for node in result.values()]


def _example_1_rows(network, times, want, needed):
    even = np.isin(times, np.arange(2, 21, 2))
    yield "Plain SciPy, second node", "1 B", f"{error(plain_scipy.example_1()[0], want[1, even]):.2%}"
    means, seconds = once(lambda: _ciw_means(times))
    yield f"Ciw, {_CIW_RUNS} runs", in_units(seconds), f"{max(map(error, means, want)):.2%}"
    per_run, default = seconds / _CIW_RUNS, timed(lambda: qnats.analyze(network), 5)[0]
    ours = timed(lambda: qnats.analyze(network, "simulate", replications=10_000, workers=1), 2)[0] / 10_000
    yield f"Ciw, {needed:,} runs (scaled up)", in_units(needed * per_run), "±1%"
    yield "That over the default method (target 5,000)", f"{needed * per_run / default:,.0f} times", ""
    yield "A run of Ciw over one of `simulate`, one core each (target 300)", f"{per_run / ours:.0f} times", ""


def _ciw_means(times):
    totals = np.zeros((2, len(times)))
    for seed in range(_CIW_RUNS):
        ciw.seed(seed)
        simulation = ciw.Simulation(ciw_models.example_1())
        for index, time in enumerate(times):
            simulation.simulate_until_max_time(time)
            totals[:, index] += [node.number_of_individuals for node in simulation.transitive_nodes]
    return totals / _CIW_RUNS


def _line(network, times):
    """The methods of LINE's fluid solver that take time-dependent phases; without capacities, if it refuses them."""
    for method in ("closing", "kp"):
        for has_capacity in (True, False):
            try:
                with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
                    means, seconds = once(lambda m=method, c=has_capacity: _line_means(network, times, m, c))
            except Exception as refusal:
                print(f"LINE {method}{'' if has_capacity else ' without capacities'}: {str(refusal)[:110]}")
                continue
            yield f"LINE fluid `{method}`" + ", without capacities" * (not has_capacity), seconds, means
            break


def _line_means(network, times, method, has_capacity):
    import line_solver as line

    edges = np.linspace(0, network.duration, _SEGMENTS + 1)
    middles, model = (edges[1:] + edges[:-1]) / 2, line.Network("example")
    source, queues = (
        line.Source(model, "source"),
        [line.Queue(model, name, line.SchedStrategy.FCFS) for name in network.nodes],
    )
    sink, jobs = line.Sink(model, "sink"), line.OpenClass(model, "jobs", 0)
    d0, d1 = network.stations[0].source.matrices(middles)
    source.setArrival(
        jobs, line.MAPt(edges, list(d0), list(d1), True) if np.ptp(d0, axis=0).any() else line.MAP(d0[0], d1[0])
    )
    for queue, station in zip(queues, network.stations, strict=True):
        rates = station.service_rate(middles)[:, None, None]
        queue.setService(
            jobs, line.MAPt(edges, list(-rates), list(rates), True) if np.ptp(rates) else line.Exp(rates.max())
        )
        queue.setNumberOfServers(int(station.servers(0)))
        if has_capacity:
            queue.setCapacity(station.capacity)
    model.link(line.Network.serialRouting(source, *queues, sink))
    solver = line.SolverFLD(model, method=method)
    solver.options.timespan = (0.0, network.duration)
    if method == "kp":  # `getTranAvg` would hand a time-dependent model to `closing`
        solver.runAnalyzer()
        return [np.interp(times, solver.result.t, solver.result.QNt[k, 0]) for k in (1, 2)]
    lengths = solver.getTranAvg()[0]
    return [np.interp(times, np.ravel(lengths[k][0].t), np.ravel(lengths[k][0].metric)) for k in (1, 2)]
