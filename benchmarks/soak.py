"""A simulated day through one pipeline: traffic turns over, a night has none, and receivers fail.

The last hour flies the first hour's flights again under new addresses, so their errors can be compared.
It exits 1 unless the last hour's accuracy, coverage and memory are within 10 % of the first's.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from measuring import in_fresh_processes, machine, peak_mb, table
from wamstation.messages import TrackReport
from wamstation.pipeline import Pipeline, warm_up
from wamstation.settings import Tracking
from wamstation.simulate import Flight, Region, Scenario, Simulation, Traffic, Truth, faults, random_receivers
from wamstation.simulate.paths import legs
from wamstation.simulate.trial import drive

HOURS = 24
RECEIVERS, AIRCRAFT = 8, 12
NIGHT_HOURS = (10, 16)
TOLERANCE = 1.1
SCORED_AT_ONCE = 2000  # reports, so that scoring adds little to the memory that is measured
ADDRESS_CHANGE = 0x155555


@dataclass(frozen=True)
class Encore:
    """Traffic that ends as it began: from `at_s` on, the flights of time 0 fly again."""

    traffic: Traffic
    at_s: float

    def between(self, start_s: float, end_s: float) -> list[Flight]:
        usual = [flight for flight in self.traffic.between(start_s, end_s) if flight.end_s <= self.at_s]
        again = [flight for flight in self.traffic.between(start_s - self.at_s, end_s - self.at_s) if flight.end_s > 0]
        return usual + [self._moved(flight) for flight in again]

    def _moved(self, flight: Flight) -> Flight:
        icao = f"{int(flight.icao, 16) ^ ADDRESS_CHANGE:06x}"
        return replace(flight, icao=icao, start_s=flight.start_s + self.at_s, end_s=flight.end_s + self.at_s)


class Hour(NamedTuple):
    reports: int
    median_m: float
    p95_m: float
    inside_r95: float
    peak_mb: float
    cpu_s: float


def day(hour_s: float, seed: int) -> Scenario:
    region = Region(radius_m=110_000.0)
    night_s = (NIGHT_HOURS[0] * hour_s, NIGHT_HOURS[1] * hour_s)
    traffic = Traffic(AIRCRAFT, region, seed=seed, lifetime_s=min(600.0, hour_s), night_s=night_s)
    failures = [
        (faults.Outage(at_s=3 * hour_s, duration_s=2 * hour_s), faults.Restart(at_s=20.5 * hour_s)),
        (faults.Step(at_s=2.5 * hour_s, size_s=-0.0049), faults.Step(at_s=18.2 * hour_s, size_s=2e-6)),
        (faults.Restart(at_s=6.5 * hour_s), faults.Restart(at_s=13 * hour_s)),
        (faults.Wrap(at_s=8.3 * hour_s), faults.Stall(at_s=19.5 * hour_s, duration_s=20)),
        (faults.Mistimed(at_s=7 * hour_s, duration_s=hour_s), faults.Duplicates(at_s=17 * hour_s, duration_s=hour_s)),
        (faults.CorruptBytes(at_s=21 * hour_s, duration_s=hour_s),),
    ]
    receivers = [replace(each, burst_s=0.25) for each in random_receivers(RECEIVERS, region, seed)]
    receivers[: len(failures)] = [replace(each, faults=own) for each, own in zip(receivers, failures, strict=False)]
    receivers[-1] = replace(receivers[-1], clock="gps")
    return Scenario(tuple(receivers), (), HOURS * hour_s, Encore(traffic, (HOURS - 1) * hour_s), seed)


def hours(scenario: Scenario, tracking: Tracking) -> Iterator[Hour]:
    pipeline, truth, hour_s = Pipeline(tracking), Truth(scenario), scenario.duration_s / HOURS
    chunks = Simulation(scenario).chunks(slice_s=20)
    waiting: list[TrackReport] = []
    scored, end_s, cpu_s = [], scenario.epoch_s + hour_s, time.process_time()
    for update in drive(pipeline, scenario.sites(), chunks, scenario.epoch_s + scenario.duration_s):
        waiting += [track for track in update.tracks if track.status == "tracking"]
        if pipeline.due_s > end_s or len(waiting) > SCORED_AT_ONCE:
            scored.append([truth.errors_m(waiting), [track.r95_m for track in waiting]])
            waiting = []
        if pipeline.due_s > end_s:
            error_m, r95_m = np.concatenate(scored, axis=1)
            figures = (*np.percentile(error_m, [50, 95]), np.mean(error_m <= r95_m)) if len(error_m) else [np.nan] * 3
            yield Hour(len(error_m), *figures, peak_mb(), time.process_time() - cpu_s)
            legs.cache_clear()  # the simulator's memory is not under test
            scored, end_s, cpu_s = [], end_s + hour_s, time.process_time()


def compile_kernels(_: None) -> None:
    warm_up()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hour-s", type=float, default=3600, help="shorten each hour, for a quick trial")
    parser.add_argument("--bin-s", type=float, default=2.0, help="the daemon's default, 0.5, takes four times as long")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    list(in_fresh_processes(compile_kernels, [None]))  # the compiler's memory would hide a leak
    print(f"{RECEIVERS} receivers, {AIRCRAFT} aircraft, bins of {args.bin_s:g} s, seed {args.seed}. {machine()}\n")
    print(table(["Hour", "Reports", "Median error, m", "95 %, m", "Inside r95", "Peak memory, MB", "CPU s"], []))
    done = []
    for hour in hours(day(args.hour_s, args.seed), Tracking(bin_s=args.bin_s)):
        done.append(hour)
        print("| {} | {:,} | {:.1f} | {:.1f} | {:.3f} | {:.0f} | {:.0f} |".format(len(done), *hour), flush=True)
    first, last = done[0], done[-1]
    ratios = {
        "median error": last.median_m / first.median_m,
        "95 % error": last.p95_m / first.p95_m,
        "time between reports": first.reports / max(last.reports, 1),
        "peak memory": last.peak_mb / first.peak_mb,
    }
    print("\nLast hour over first: " + ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items()))
    sys.exit(not all(ratio <= TOLERANCE for ratio in ratios.values()))


if __name__ == "__main__":
    main()
