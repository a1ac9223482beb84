"""The patent's Fig. 3 with the production pipeline: error against timing noise, with and without synchronised clocks.

Eight receivers; aircraft that send ten frames a second and no ADS-B. A pair of runs has the same flights, the same lost
frames and the same noise. In one the clocks run free; in the other they are perfect GPS clocks, and known to be.
"""

import argparse
import itertools
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import in_fresh_processes, table
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S
from wamstation.settings import Tracking
from wamstation.simulate import random_scenario
from wamstation.simulate.trial import run_trial

RECEIVERS = 8
REPLY_RATE = 2.44  # ten frames a second
DETECTION = {"all": 1.0, "half": 0.5}
SETTLED_S = 60.0
# A 12 MHz counter rounds its stamps. That counts towards its noise, and is all that is left of it at the lowest level.
ROUNDING_M = LIGHT_M_PER_S / 12e6 / math.sqrt(12)


class Run(NamedTuple):
    aircraft: int
    heard: str
    noise_m: float
    synchronised: bool
    seconds: float
    seed: int


class Result(NamedTuple):
    rms_m: float
    reported: float  # the share of aircraft-seconds with a position


def measure(run: Run) -> Result:
    scenario = random_scenario(RECEIVERS, run.aircraft, run.seconds, adsb_share=0, seed=run.seed)
    noise_m = run.noise_m if run.synchronised else math.sqrt(max(run.noise_m**2 - ROUNDING_M**2, 0))
    receiver = {"noise_ns": noise_m / LIGHT_M_PER_NS, "detection": DETECTION[run.heard], "range_m": 400_000.0}
    scenario = replace(
        scenario,
        receivers=tuple(
            replace(r, clock="gps" if run.synchronised else "12mhz", **receiver) for r in scenario.receivers
        ),
        flights=tuple(replace(flight, reply_rate=REPLY_RATE) for flight in scenario.flights),
    )
    trial = run_trial(scenario, Tracking(gps_agreement_m=0.01) if run.synchronised else Tracking())
    errors_m = trial.errors_of(after_s=SETTLED_S)
    rms_m = math.sqrt(np.mean(errors_m**2)) if len(errors_m) else math.nan
    return Result(rms_m, len(errors_m) / run.aircraft / (run.seconds - SETTLED_S))


def plot(results: dict[Run, Result], path: Path) -> None:
    from matplotlib.figure import Figure

    counts = sorted({run.aircraft for run in results})
    figure = Figure(figsize=(4.6 * len(counts), 3.8), layout="constrained")
    panels = figure.subplots(1, len(counts), sharey=True, squeeze=False)[0]
    for panel, aircraft in zip(panels, counts, strict=True):
        for (heard, colour), synchronised in itertools.product(
            zip(DETECTION, ("C0", "C1"), strict=True), (False, True)
        ):
            runs = [
                run for run in results if (run.aircraft, run.heard, run.synchronised) == (aircraft, heard, synchronised)
            ]
            panel.plot(
                [run.noise_m for run in runs],
                [results[run].rms_m for run in runs],
                "x--" if synchronised else "o-",
                color=colour,
                label=f"{'synchronised' if synchronised else 'unsynchronised'}, {heard} heard",
            )
        panel.set(title=f"{RECEIVERS} receivers, {aircraft} aircraft (simulated)", xlabel="Timing noise, m")
        panel.grid(alpha=0.3)
    panels[0].set(ylabel="Horizontal RMS error, m", ylim=(0, None))
    panels[0].legend()
    figure.savefig(path, dpi=110)


def row(run: Run, free: Result, synchronised: Result) -> list[str]:
    errors = f"{free.rms_m:.1f}", f"{synchronised.rms_m:.1f}", f"{free.rms_m / synchronised.rms_m:.2f}"
    return [
        str(run.aircraft),
        run.heard,
        f"{run.noise_m:g}",
        *errors,
        f"{free.reported:.2f} / {synchronised.reported:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--aircraft", type=int, nargs="+", default=[10, 30])
    parser.add_argument("--noise-m", type=float, nargs="+", default=[0, 10, 25, 50, 75, 100])
    parser.add_argument("--seconds", type=float, default=360, help=f"the first {SETTLED_S:.0f} are not scored")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", type=Path, default=Path(__file__).parents[1] / "docs/fig3.png")
    args = parser.parse_args()
    if args.seconds <= SETTLED_S:
        parser.error(f"--seconds must be more than {SETTLED_S:.0f}")
    cases = itertools.product(args.aircraft, DETECTION, args.noise_m, (False, True))
    runs = [Run(*case, args.seconds, args.seed) for case in cases]
    results = dict(zip(runs, in_fresh_processes(measure, runs, os.cpu_count() or 1, len(runs)), strict=True))
    header = [
        "Aircraft",
        "Frames heard",
        "Noise, m",
        "Unsynchronised RMS, m",
        "Synchronised RMS, m",
        "Ratio",
        "Reported",
    ]
    free = [run for run in runs if not run.synchronised]
    print(table(header, (row(run, results[run], results[run._replace(synchronised=True)]) for run in free)))
    plot(results, args.plot)


if __name__ == "__main__":
    main()
