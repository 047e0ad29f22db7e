"""Logs of known systems, made without QNATS."""

import ciw
import numpy as np
import pandas as pd

MONDAY = pd.Timestamp("2025-03-03")
NAMES = ["Triage", "Doctor", "Lab"]
ROUTES = [[0.0, 0.8, 0.0], [0.0, 0.0, 0.35], [0.0, 0.7, 0.0]]
MEANS, SCVS, SERVERS = [5, 12, 10], [0.3, 0.8, 0.5], [2, 5, 2]  # in minutes
HOURLY = [10, 18, 22, 18, 14, 16, 20, 14, 10, 6]  # arrivals, from 08:00


def clinic(days=60, seed=0, is_cut=False, is_continuous=False, servers=SERVERS, **more):
    """A Ciw network with a cycle. If `is_cut`, each day's log stops at closing time."""
    ciw.seed(seed)
    services = [
        ciw.dists.Gamma(1 / SCVS[0], MEANS[0] * SCVS[0]),
        ciw.dists.Lognormal(np.log(MEANS[1] / (1 + SCVS[1]) ** 0.5), np.log1p(SCVS[1]) ** 0.5),
        ciw.dists.Gamma(1 / SCVS[2], MEANS[2] * SCVS[2]),
    ]
    rows = []
    for day in range(1 if is_continuous else days):
        rates, length = np.array(HOURLY + [8] * 14 * is_continuous) / 60, 1440 * days if is_continuous else 600
        arrivals = ciw.dists.PoissonIntervals(list(rates), list(range(60, 60 * len(rates) + 1, 60)), length)
        arrivals = ciw.dists.Sequential([*arrivals.inter_arrivals, 1e9])
        network = ciw.create_network(
            arrival_distributions=[arrivals, None, None],
            service_distributions=services,
            routing=ROUTES,
            number_of_servers=servers,
            **more,
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(length + 800 * (not is_cut))
        for each in simulation.get_all_records():
            times = 1440 * day + 480 + np.array([each.arrival_date, each.service_start_date, each.exit_date])
            rows.append(
                [f"Patient {day}-{each.id_number}", NAMES[each.node - 1], *times, f"Dr {each.node}-{each.server_id}"]
            )
    log = pd.DataFrame(rows, columns=["Case ID", "Activity", "Arrival", "Start", "End", "Resource"])
    for name in ("Arrival", "Start", "End"):
        log[name] = (MONDAY + pd.to_timedelta(log[name], "min")).dt.round("s")
    return log.sort_values("Start", ignore_index=True)


def arrival_times(random, daily, days, scv, swing=0.0):
    """Seconds from Monday's midnight, of a renewal process whose rate swells and ebbs from 08:00 to 20:00."""
    count, fast = (
        int(1.3 * daily * days + 30 * (scv + 1) * (daily * days) ** 0.5) + 400,
        (1 + (max(scv - 1, 0) / (scv + 1)) ** 0.5) / 2,
    )
    bursty = random.exponential(0.5 / np.where(random.random(count) < fast, fast, 1 - fast))
    clock = (bursty if scv >= 1 else random.gamma(1 / scv, scv, count)).cumsum() - 100
    edges = np.append(0, np.cumsum(daily * random.normal(1, swing, days)))
    day, share = np.divmod(np.interp(clock[(clock > 0) & (clock < edges[-1])], edges, np.arange(days + 1)), 1)
    x = np.linspace(0, 1, 2000)
    return np.floor(86400 * day + 3600 * (8 + 12 * np.interp(share, x - 0.08 * np.sin(2 * np.pi * x), x)))


def as_log(seconds):
    return pd.DataFrame({"arrived": MONDAY + pd.to_timedelta(seconds, "s")})
