"""How soon and how well a restart resumes, beside a station that ran on. Simulated, on rough receivers.

With --faults, one receiver's decoder restarts meanwhile and another's clock steps by 3 µs. It exits 1 if half the
aircraft are not back within 2 s of the first frames, or if a report is wrong: over 300 m and three radii off.
"""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import in_fresh_processes, table
from wamstation.pipeline import Pipeline, warm_up
from wamstation.settings import Tracking
from wamstation.simulate import Simulation, Truth, faults, random_scenario, roughen
from wamstation.storage.state.file import State, read_state, write_state

STOP_S, AFTER_S = 90.0, 20.0
HEADER = (
    *("Receivers", "Seed", "Away, s", "Back, s: median / 90 %", "Same id"),
    *("Median error, m: first 5 s / 20 s", "The same, running on", "Inside r95", "Wrong"),
)


class Run:
    """A pipeline that is kept up to date, and when each report came out of it."""

    def __init__(self, pipeline, sites, now_s):
        self.pipeline, self.reports, self.out_s = pipeline, [], []
        for site in sites:
            pipeline.add_receiver(site)
        pipeline.advance(now_s)

    def feed(self, chunk):
        while (now_s := self.pipeline.due_s) < chunk.arrival_s:
            began_s = time.process_time()
            reports = [each for each in self.pipeline.advance(now_s).tracks if each.status == "tracking"]
            self.reports += reports
            self.out_s += [now_s + time.process_time() - began_s] * len(reports)
        self.pipeline.feed(chunk.name, chunk.data, chunk.arrival_s)


def scenario_of(receivers, seed, away_s, faulty):
    made = roughen(random_scenario(receivers, max(25, 3 * receivers), STOP_S + away_s + AFTER_S, seed=seed), seed)
    if not faulty:
        return made
    first, second, *rest = made.receivers
    first = replace(first, faults=(*first.faults, faults.Restart(at_s=STOP_S + 1, silence_s=1.0)))
    second = replace(second, faults=(*second.faults, faults.Step(at_s=STOP_S + 1, size_s=3e-6)))
    return replace(made, receivers=(first, second, *rest))


def measure(job):
    receivers, seed, away_s, _ = job
    warm_up()
    scenario = scenario_of(*job)
    stop_s, back_s = scenario.epoch_s + STOP_S, scenario.epoch_s + STOP_S + away_s
    steady, state, resumed = Run(Pipeline(Tracking()), scenario.sites(), scenario.epoch_s), None, None
    for chunk in Simulation(scenario).chunks():
        if state is None and chunk.arrival_s > stop_s:
            with tempfile.TemporaryDirectory() as folder:
                write_state(
                    path := Path(folder, "s.zip"), State(steady.pipeline.learnt(), steady.pipeline.checkpoint())
                )
                state = read_state(path, sys.exit)
        if chunk.arrival_s > back_s:
            resumed = resumed or Run(Pipeline(Tracking(), state.learnt, state.checkpoint), scenario.sites(), back_s)
            resumed.feed(chunk)
        steady.feed(chunk)

    ids = {each.icao: each.track_id for each in steady.reports if stop_s - 2 < each.time < stop_s}
    due = ids.keys() & {each.icao for each in steady.reports if back_s < each.time <= back_s + 2}
    first = {each.icao: (each, out_s) for each, out_s in zip(resumed.reports[::-1], resumed.out_s[::-1], strict=True)}
    waits_s = np.array([first[icao][1] - back_s if icao in first else AFTER_S for icao in due])
    same = np.mean([first[icao][0].track_id == ids[icao] for icao in due & first.keys()])

    def medians(run):
        spans = ([r for r in run.reports if back_s < r.time <= back_s + span_s] for span_s in (5, AFTER_S))
        return " / ".join(f"{np.median(Truth(scenario).errors_m(each)):.0f}" if each else "-" for each in spans)

    errors_m, r95_m = Truth(scenario).errors_m(resumed.reports), np.array([each.r95_m for each in resumed.reports])
    wrong = int(np.count_nonzero(errors_m > np.maximum(300, 3 * r95_m)))
    cells = receivers, seed, f"{away_s:g}", f"{np.median(waits_s):.1f} / {np.quantile(waits_s, 0.9):.1f}", f"{same:.2f}"
    cells += medians(resumed), medians(steady), f"{np.mean(errors_m <= r95_m):.2f}", wrong
    return list(map(str, cells)), np.median(waits_s) <= 2 and not wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--receivers", type=int, nargs="+", default=[8, 200])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--away", type=float, nargs="+", default=[5.3], metavar="SECONDS")
    parser.add_argument("--faults", action="store_true")
    args = parser.parse_args()
    jobs = [
        (count, seed, away_s, args.faults) for count in args.receivers for away_s in args.away for seed in args.seeds
    ]
    rows, passed = zip(*in_fresh_processes(measure, jobs, each=len(jobs)), strict=True)
    print(table(HEADER, rows))
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
