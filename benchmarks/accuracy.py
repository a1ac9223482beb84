"""Accuracy on wild networks from the project's own simulator, as a range over seeds, with the default settings.

Wild receivers misstate their sites as volunteers' do, have delays that vary with bearing and range and 50-600 ns of
noise, and stand under weather that varies from place to place. The aircraft without ADS-B are scored.
"""

import argparse
from dataclasses import replace
from itertools import product

import numpy as np
from measuring import in_fresh_processes, table
from wamstation.simulate import random_scenario, roughen
from wamstation.simulate.trial import run_trial

# Receivers, aircraft, and the share of those with ADS-B.
NETWORKS = {"12 receivers": (12, 40, 2 / 3), "5 receivers": (5, 25, 2 / 3), "8 receivers, no ADS-B at all": (8, 20, 0)}
DURATION_S, SETTLED_S, INTERVAL_S, NEAR_M = 360, 120, 5, 2100
HEADER = "Network", "Coverage", "Median, m", "95 %, m", "Inside r95"


def made_wild(scenario, seed):
    scenario = roughen(scenario, seed)
    noise_ns = np.clip(140 * np.random.default_rng(seed).lognormal(0, 0.5, len(scenario.receivers)), 50, 600).tolist()
    noisy = tuple(replace(each, noise_ns=ns) for each, ns in zip(scenario.receivers, noise_ns, strict=True))
    return replace(scenario, receivers=noisy, pressure_scale_per_deg=0.003)


def score(job):
    """Coverage is of every interval of every such aircraft, wherever it flies."""
    network, seed = job
    receivers, aircraft, adsb_share = NETWORKS[network]
    scenario = made_wild(random_scenario(receivers, aircraft, DURATION_S, adsb_share=adsb_share, seed=seed), seed)
    trial = run_trial(scenario)
    targets = {flight.icao for flight in scenario.flights if not flight.adsb}
    scored = [
        (report, error_m)
        for report, error_m in zip(trial.reports, trial.errors_m, strict=True)
        if report.icao in targets
        and report.status != "ended"
        and SETTLED_S <= report.time - scenario.epoch_s < DURATION_S
    ]
    served = {(r.icao, (r.time - scenario.epoch_s) // INTERVAL_S) for r, error_m in scored if error_m < NEAR_M}
    error_m, r95_m = np.array([(error_m, report.r95_m) for report, error_m in scored]).T
    coverage = len(served) / (len(targets) * (DURATION_S - SETTLED_S) / INTERVAL_S)
    return coverage, *np.percentile(error_m, [50, 95]), np.mean(error_m <= r95_m)


def span(values, digits):
    return "-".join(dict.fromkeys(f"{each:,.{digits}f}" for each in (min(values), max(values))))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--at-once", type=int, default=2, help="processes")
    args = parser.parse_args()
    jobs = list(product(NETWORKS, range(1, args.seeds + 1)))
    figures = np.reshape(list(in_fresh_processes(score, jobs, args.at_once, each=len(jobs))), (len(NETWORKS), -1, 4))
    print(table(HEADER, ([name, *map(span, own.T, (2, 0, 0, 2))] for name, own in zip(NETWORKS, figures, strict=True))))
