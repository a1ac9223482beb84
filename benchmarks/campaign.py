"""How often reports mislead, over many networks that the project's own simulator deals by lot. It uses every core.

A network has 5 to 10 wild receivers (see `accuracy.py`) in one of four layouts, 30 to 200 km across. Its 12 to 40
aircraft fly inside it and far beyond it. Every report counts, from the cold start on, with the default settings.
"""

import argparse
import os
from dataclasses import replace
from itertools import product

import numpy as np
from accuracy import made_wild
from measuring import in_fresh_processes, table
from wamstation.simulate import Region, Scenario, random_flights, random_receivers
from wamstation.simulate.trial import run_trial

DURATION_S = 180
# A report misleads when it is further off than both of these: ED-142's false position, and three radii.
FALSE_M, RADII = 2100, 3
ADSB_SHARES = {"half have ADS-B": 0.5, "no ADS-B": 0.0}
HEADER = (
    "Kind of network",
    "Reports",
    "Misleading, in 100,000",
    "Networks with any",
    "Inside r95",
    "In the worst tenth",
    "Located",
    "Median r95, m",
)


def spread(rng, count):
    return rng.uniform(-0.5, 0.5, (count, 2))


def along_a_coast(rng, count):
    along = np.sort(rng.uniform(-0.5, 0.5, count))
    return np.column_stack([along, 0.03 * np.sin(7 * along) + rng.normal(0, 0.02, count)])


def town_with_outposts(rng, count):
    bearing = rng.uniform(0, 2 * np.pi, 2)
    return np.vstack([0.5 * np.column_stack([np.sin(bearing), np.cos(bearing)]), rng.normal(0, 0.05, (count - 2, 2))])


def two_towns(rng, count):
    return rng.normal(0, 0.06, (count, 2)) + np.outer(np.arange(count) < count // 2, [0.8, 0.0]) - [0.4, 0.0]


# Each gives places east and north, in shares of the network's width.
LAYOUTS = {"Spread": spread, "Coast": along_a_coast, "Town and outposts": town_with_outposts, "Two towns": two_towns}


def deal(layout, adsb_share, seed):
    rng = np.random.default_rng([seed, list(LAYOUTS).index(layout)])
    count, width_m = int(rng.integers(5, 11)), rng.uniform(30e3, 200e3)
    region = Region(rng.uniform(-55, 60), rng.uniform(-175, 175), width_m / 2 + rng.uniform(20e3, 80e3))
    places = [region.place(*each) for each in width_m * LAYOUTS[layout](rng, count)]
    receivers = random_receivers(count, region, seed)
    receivers = tuple(replace(each, lat=lat, lon=lon) for each, (lat, lon) in zip(receivers, places, strict=True))
    flights = random_flights(int(rng.integers(12, 41)), region, DURATION_S, adsb_share, seed)
    return made_wild(Scenario(receivers, flights, DURATION_S, seed=seed), int(rng.integers(1 << 30)))


def score(job):
    """Each live report's error and radius, and how many there would be if every aircraft were always located."""
    layout, traffic, seed = job
    trial = run_trial(scenario := deal(layout, ADSB_SHARES[traffic], seed))
    live = [(error_m, r.r95_m) for r, error_m in zip(trial.reports, trial.errors_m, strict=True) if r.status != "ended"]
    return np.reshape(live, (-1, 2)), len(scenario.flights) * DURATION_S


def is_misleading(error_m, r95_m):
    return error_m > np.maximum(FALSE_M, RADII * r95_m)


def row(name, runs):
    error_m, r95_m = np.vstack([reports for reports, _ in runs]).T
    inside = [np.mean(reports[:, 0] <= reports[:, 1]) for reports, _ in runs if len(reports)]
    return [
        name,
        f"{len(error_m):,}",
        f"{1e5 * is_misleading(error_m, r95_m).mean():.0f}",
        f"{sum(is_misleading(*reports.T).any() for reports, _ in runs)} of {len(runs)}",
        f"{np.mean(error_m <= r95_m):.3f}",
        f"{np.quantile(inside, 0.1):.2f}",
        f"{len(error_m) / sum(most for _, most in runs):.2f}",
        f"{np.median(r95_m):.0f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10, help="networks of each kind")
    parser.add_argument("--at-once", type=int, default=os.cpu_count(), help="processes")
    args = parser.parse_args()
    jobs = list(product(LAYOUTS, ADSB_SHARES, range(1, args.seeds + 1)))
    runs = dict(zip(jobs, in_fresh_processes(score, jobs, args.at_once, each=len(jobs)), strict=True))
    kinds = {f"{layout}, {traffic}": (layout, traffic) for traffic in ADSB_SHARES for layout in LAYOUTS}
    rows = [row(name, [run for job, run in runs.items() if job[:2] == kind]) for name, kind in kinds.items()]
    print(table(HEADER, [*rows, row("All", list(runs.values()))]))
    for job, (reports, _) in runs.items():
        if count := is_misleading(*reports.T).sum():
            print(f"{count} misleading reports: {job[0]}, {job[1]}, seed {job[2]}")
