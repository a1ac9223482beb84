"""Deals each kind of fault to one receiver of some simulated networks, and prints true against named causes.

    python benchmarks/diagnosis.py [--networks 20] [--first-seed 1] [KIND ...]

The networks have 6 to 10 receivers, with the delays of real antennas and sites that are some tens of metres out. One in
four has no ADS-B. Each fault's size is drawn afresh. A run counts as wrong if any other cause was ever named for the
faulty receiver, and as right if only the true one was. `timing_misfit` names no cause.
"""

import argparse
import os
from collections import Counter
from collections.abc import Callable
from multiprocessing import get_context
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from wamstation.base.geodesy import local_axes, to_ecef
from wamstation.pipeline import warm_up
from wamstation.simulate import Scenario, faults, random_scenario
from wamstation.simulate.trial import run_trial

DURATION_S, NO_CAUSE = 120.0, "timing_misfit"
Dealer = Callable[[np.random.Generator, float], dict[str, Any]]


def between(rng: np.random.Generator, least: float, most: float) -> float:
    """Evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def some_way(rng: np.random.Generator, size: float) -> tuple[float, float]:
    bearing = rng.uniform(0, 2 * np.pi)
    return size * np.sin(bearing), size * np.cos(bearing)


def misplaced(rng: np.random.Generator, _: float) -> dict[str, Any]:
    east_m, north_m = some_way(rng, between(rng, 250, 10_000))
    return {"faults": (faults.Misplaced(east_m=east_m, north_m=north_m),)}


def moving(rng: np.random.Generator, _: float) -> dict[str, Any]:
    east, north = some_way(rng, between(rng, 8, 30))
    return {"faults": (faults.Moving(at_s=rng.uniform(0, 40), east_m_per_s=east, north_m_per_s=north),)}


def reflection(rng: np.random.Generator, traffic_deg: float) -> dict[str, Any]:
    width_deg = rng.uniform(50, 100)
    from_deg = traffic_deg - rng.uniform(0.2, 0.8) * width_deg
    ridge = faults.Reflection(
        from_deg=from_deg, width_deg=width_deg, top_deg=rng.uniform(5, 12), detour_m=between(rng, 250, 2000)
    )
    return {"faults": (ridge,)}


def steps(rng: np.random.Generator, _: float) -> dict[str, Any]:
    step = faults.Step(at_s=rng.uniform(0, 40), size_s=-between(rng, 3e-6, 100e-6), every_s=between(rng, 0.3, 5))
    return {"faults": (step,)}


def two_clocks(rng: np.random.Generator, _: float) -> dict[str, Any]:
    ahead_s = between(rng, 5e-6, 5.0)
    other = faults.SecondClock(
        share=rng.uniform(0.2, 0.5), ahead_s=ahead_s, rate_ppm=rng.uniform(-30, 30) * (ahead_s > 5e-3)
    )
    return {"faults": (other,)}


# By the name that each should be given: what to change of a receiver.
KINDS: dict[str, Dealer] = {
    "misplaced": misplaced,
    "wrong_height": lambda rng, _: {"faults": (faults.Misplaced(up_m=between(rng, 500, 2000)),)},
    "moving": moving,
    "reflection": reflection,
    "long_frames_offset": lambda rng, _: {"faults": (faults.LongFramesLate(size_s=rng.choice([-56e-6, 56e-6])),)},
    "clock_steps": steps,
    "coarse_stamps": lambda rng, _: {"faults": (faults.CoarseStamps(ticks=round(between(rng, 18, 1200))),)},
    "two_clocks": two_clocks,
    "crystal_off": lambda rng, _: {"rate_ppm": rng.choice([-1, 1]) * rng.uniform(400, 1000)},
    "mistimed": lambda rng, _: {"faults": (faults.Mistimed(share=rng.uniform(0.14, 0.3)),)},
    "noisy": lambda rng, _: {"noise_ns": between(rng, 550, 1500)},
    NO_CAUSE: lambda rng, _: {"scatter_m": between(rng, 300, 1000)},
    "none": lambda rng, _: {},
}


def network(seed: int) -> Scenario:
    rng = np.random.default_rng([seed, 0])
    scenario = random_scenario(
        int(rng.integers(6, 11)), int(rng.integers(18, 36)), DURATION_S, adsb_share=2 / 3 * (seed % 4 > 0), seed=seed
    )
    for index in range(len(scenario.receivers)):
        east_m, north_m = some_way(rng, between(rng, 5, 50))
        stated = faults.Misplaced(east_m=east_m, north_m=north_m, up_m=rng.choice([0.0, -47.0]))
        scenario = scenario.with_receiver(
            index, faults=(stated,), pattern_m=10.0, scatter_m=5.0, weak_delay_m=rng.uniform(0, 20)
        )
    return scenario


def deal(kind: str, seed: int) -> tuple[Scenario, str]:
    """The network, and the name of the receiver that has the fault."""
    scenario, rng = network(seed), np.random.default_rng([seed, *kind.encode()])
    receiver = scenario.receivers[index := int(rng.integers(len(scenario.receivers)))]
    # A ridge that hides no aircraft is no fault, so it is put in the way of one.
    flight = scenario.flights[rng.integers(len(scenario.flights))]
    east, north, _ = local_axes(receiver.lat, receiver.lon) @ (
        to_ecef(flight.lat, flight.lon, 0.0) - to_ecef(receiver.lat, receiver.lon, 0.0)
    )
    changes = KINDS[kind](rng, float(np.degrees(np.arctan2(east, north))))
    changes["faults"] = (*receiver.faults, *changes.get("faults", ()))
    return scenario.with_receiver(index, **changes), receiver.name


def run(kind: str, seed: int) -> tuple[str, int, set[str], set[str]]:
    """What was ever named for the faulty receiver, and for the others."""
    (scenario, name), own, others = deal(kind, seed), set[str](), set[str]()
    for update in run_trial(scenario).updates:
        for status in update.receivers:
            if status.name == name and kind != "none":
                own.update(status.faults)
            else:
                others.update(f"{status.name}:{fault}" for fault in status.faults)
    return kind, seed, own, others


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"of {', '.join(KINDS)}")
    parser.add_argument("--networks", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(KINDS):
        parser.error(f"no such kind: {', '.join(sorted(unknown))}")
    seeds, kinds = range(options.first_seed, options.first_seed + options.networks), options.kinds or list(KINDS)
    warm_up(receivers=10, mode_ac=False)
    with get_context("fork").Pool() as pool:
        runs = pool.starmap(run, [(kind, seed) for kind in kinds for seed in seeds], chunksize=1)
    print("| True cause | Right | No cause | Wrong | Named wrongly as | Sound receivers blamed |\n" + "|---" * 6 + "|")
    total, misses = Counter[str](), []
    for kind in kinds:
        tally, wrongly = Counter[str](), Counter[str]()
        for _, seed, own, others in (each for each in runs if each[0] == kind):
            wrongly.update(wrong := own - {kind, NO_CAUSE})
            outcome = "wrong" if wrong else "right" if kind in own or kind == "none" else "no cause"
            tally.update([outcome, *["blamed"] * len({each.partition(":")[0] for each in others})])
            if outcome != "right" or others:
                misses.append(f"{kind}, seed {seed}: {sorted(own | others)}")
        total += tally if kind != "none" else Counter(blamed=tally["blamed"])
        named = ", ".join(f"{fault} {count}" for fault, count in wrongly.items())
        print(f"| `{kind}` | {tally['right']} | {tally['no cause']} | {tally['wrong']} | {named} | {tally['blamed']} |")
    faulty = max(total["right"] + total["no cause"] + total["wrong"], 1)
    right, wrong_share = total["right"] / faulty, total["wrong"] / faulty
    print(f"\nOf {faulty} faults, {right:.1%} are named rightly and {wrong_share:.1%} wrongly.")
    print(f"Sound receivers blamed: {total['blamed']}.", *misses, sep="\n")


if __name__ == "__main__":
    main()
