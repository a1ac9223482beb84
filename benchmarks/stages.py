"""CPU for each stage, receptions a second, peak memory and the time for a bin, at three sizes of network."""

import argparse
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from measuring import in_fresh_processes, machine, peak_mb, table
from wamstation import pipeline as pipeline_module
from wamstation.base.roster import Count
from wamstation.pipeline import Pipeline, warm_up
from wamstation.settings import Tracking
from wamstation.simulate import Scenario, Truth, random_scenario, write_recording
from wamstation.storage.recording.reader import Recording
from wamstation.storage.recording.replay import replay

AIRCRAFT_A_RECEIVER = 5
SETTLED_S = 30.0  # the cold start counts in the CPU, but not in the error or in the usual time for a bin
STAGES = ("read files", "ingest", "schedule", "correlate", "decode", "estimate", "report", "write JSON")


class Stopwatch:
    """Times stages from outside, so that the pipeline carries no timing code."""

    def __init__(self) -> None:
        self.cpu_s: defaultdict[str, float] = defaultdict(float)

    def timed(self, stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*args: Any) -> Any:
            start_s = time.process_time()
            result = function(*args)
            self.cpu_s[stage] += time.process_time() - start_s
            return result

        return run

    def watch(self, stage: str, part: object, *methods: str) -> None:
        for method in methods:
            setattr(part, method, self.timed(stage, getattr(part, method)))


def watched_pipeline(stopwatch: Stopwatch, recording: Recording) -> Pipeline:
    pipeline = Pipeline(Tracking())
    stopwatch.watch("read files", recording, "deliver_joined")
    stopwatch.watch("ingest", pipeline.intake, "read")
    stopwatch.watch("schedule", pipeline.sieve, "sift")
    stopwatch.watch("schedule", pipeline.scheduler, "add", "is_ready", "close", "put_back")
    stopwatch.watch("correlate", pipeline_module, "match")
    stopwatch.watch("decode", pipeline.traffic, "decode")
    stopwatch.watch("estimate", pipeline.estimator, "step")
    stopwatch.watch("report", pipeline.explainer, "after_bin", "after_advance")
    return pipeline


def measure(job: tuple[Scenario, Path]) -> dict[str, str]:
    scenario, folder = job
    warm_up()
    stopwatch, recording, truth = Stopwatch(), Recording(folder), Truth(scenario)
    pipeline = watched_pipeline(stopwatch, recording)
    write = stopwatch.timed("write JSON", lambda tracks: [track.to_json() for track in tracks])
    bin_s: defaultdict[float, float] = defaultdict(float)  # by the end of the bin that was open
    errors_m, open_s, start_s = [], 0.0, time.process_time()
    for _, update in replay(recording, pipeline):
        write(update.tracks)
        bin_s[open_s] += time.process_time() - start_s
        if (open_s := pipeline.scheduler.end_s - scenario.epoch_s) > SETTLED_S:
            errors_m.append(truth.errors_m([track for track in update.tracks if track.status == "tracking"]))
        start_s = time.process_time()

    cpu_s, counts = sum(bin_s.values()), pipeline.roster.counts.sum(axis=0)
    settled_ms = [1000 * spent_s for end_s, spent_s in bin_s.items() if SETTLED_S < end_s < scenario.duration_s]
    return {
        "Aircraft": f"{len(scenario.flights):,}",
        "Receptions in each second of traffic": f"{counts[Count.FRAMES] / scenario.duration_s:,.0f}",
        **{f"CPU s: {stage}": f"{stopwatch.cpu_s[stage]:.2f}" for stage in STAGES},
        "CPU s in all": f"{cpu_s:.2f}",
        "Share of one core": f"{100 * cpu_s / scenario.duration_s:.1f} %",
        "Receptions for a CPU second": f"{counts[Count.FRAMES] / cpu_s:,.0f}",
        "Time for a bin, median / 99 %": "{:.1f} / {:.1f} ms".format(*np.percentile(settled_ms, [50, 99])),
        "Longest bin, cold start included": f"{1000 * max(bin_s.values()):.0f} ms",
        "Peak memory": f"{peak_mb():.0f} MB",
        "Receptions left out as spare": f"{100 * counts[Count.SPARE] / counts[Count.FRAMES]:.0f} %",
        "Receptions shed": f"{counts[Count.SHED]:,}",
        "Error, median / 95 %": "{:.0f} / {:.0f} m".format(*np.percentile(np.concatenate(errors_m), [50, 95])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--receivers", type=int, nargs="+", default=[12, 60, 200])
    parser.add_argument("--seconds", type=float, default=120, help=f"of traffic, more than {SETTLED_S:.0f}")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    if args.seconds < SETTLED_S + 5:
        parser.error(f"--seconds must be at least {SETTLED_S + 5:.0f}")
    warm_up()  # so that no measured process has the compiler's memory in its peak
    columns = []
    for receivers in args.receivers:
        scenario = random_scenario(receivers, AIRCRAFT_A_RECEIVER * receivers, args.seconds, seed=args.seed)
        with tempfile.TemporaryDirectory() as folder:
            write_recording(scenario, Path(folder))
            columns += in_fresh_processes(measure, [(scenario, Path(folder))])
    print(f"{args.seconds:g} s of simulated traffic, seed {args.seed}. {machine()}\n")
    header = ["Receivers", *map(str, args.receivers)]
    print(table(header, ([label, *(column[label] for column in columns)] for label in columns[0])))


if __name__ == "__main__":
    main()
