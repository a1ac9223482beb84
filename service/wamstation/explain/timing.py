"""Puts into words what the estimator has found of each receiver's arrival times."""

from collections import defaultdict

import numpy as np

from wamstation.base.antennas import HEIGHT, LEVEL
from wamstation.base.arrays import which
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.estimate.diagnosis.finding import Finding
from wamstation.estimate.receivers.journal import describe_duration
from wamstation.estimate.result import ReceiverFacts, Result
from wamstation.explain.advice import compass, percent
from wamstation.ingest.intake import Intake
from wamstation.messages import Fault

# Cheap dongles are up to 150 ppm out, and the one that they are measured against may be as far the other way.
CRYSTAL_PPM = 300.0
# What is left when a relay has been put right, and its offset has been learnt and unlearnt.
LEAST_LONG_OFFSET_NS = 300
# A site that is wrong is usually found, and its receiver synchronised, within this time.
UNPLACED_AFTER_S = 20.0


class TimingFaults:
    def __init__(self, roster: Roster, timebase: Timebase, intake: Intake) -> None:
        self._roster = roster
        self._timebase, self._intake = timebase, intake

    def review(self, result: Result, now_s: float) -> dict[int, dict[Fault, str]]:
        """Each receiver's faults, with the figure for the advice on each."""
        facts, faults = result.receivers, defaultdict[int, dict[Fault, str]](dict)
        for receiver, finding in result.findings.items():
            faults[receiver] |= _of_stamps(finding)
            if finding.cause == "unknown":
                faults[receiver]["timing_misfit"] = _in_play(finding)
            elif finding.cause == "site" and facts.outside_since_s[receiver] < now_s - UNPLACED_AFTER_S:
                faults[receiver]["unplaced"] = ""
        for receiver in which(facts.roaming):
            faults[receiver]["moving"] = ""
        for receiver in which(facts.gps_unlocked):
            faults[receiver]["gps_unlocked"] = ""
        for receiver in which(abs(late_ns := self._intake.long_offset_ns) > LEAST_LONG_OFFSET_NS):
            figure = f"{describe_duration(late_ns[receiver] / NS_PER_S)} {'late' if late_ns[receiver] > 0 else 'early'}"
            faults[receiver]["long_frames_offset"] = figure
        for receiver in which((abs(ppm := self._timebase.rate_error_ppm()) > CRYSTAL_PPM) & (facts.network >= 0)):
            faults[receiver]["crystal_off"] = f"{abs(ppm[receiver]):.0f} ppm {'fast' if ppm[receiver] > 0 else 'slow'}"
        for receiver in which(facts.misplaced | facts.wrong_height | (facts.sector[:, -1] > 0)):
            faults[receiver] |= self._of_place(facts, receiver)
        return faults

    def _of_place(self, facts: ReceiverFacts, receiver: int) -> dict[Fault, str]:
        """A private receiver's are given with no direction or distance."""
        faults: dict[Fault, str] = {}
        terms, private = self._roster.terms[receiver], self._roster.sites[receiver].private
        (level_m, up_m), (from_deg, width_deg, top_deg, delay_m) = (
            np.sqrt(facts.place_m2[receiver]),
            facts.sector[receiver],
        )
        if facts.misplaced[receiver]:
            figure = f"{np.hypot(*terms[LEVEL]):.0f} ± {level_m:.0f} m {compass(np.degrees(np.arctan2(*terms[LEVEL])))}"
            faults["misplaced"] = "well clear" if private else figure
        if facts.wrong_height[receiver]:
            figure = f"{abs(terms[HEIGHT]):.0f} ± {up_m:.0f} m {'higher' if terms[HEIGHT] > 0 else 'lower'}"
            faults["wrong_height"] = "at another height" if private else figure
        if delay_m:
            where = (
                f"bearings {from_deg:.0f}° to {(from_deg + width_deg) % 360:.0f}°, under {top_deg:.0f}° of elevation"
            )
            faults["reflection"] = "one part of its sky" if private else f"{where}, {delay_m:.0f} m longer"
        return faults


def _of_stamps(finding: Finding) -> dict[Fault, str]:
    found = finding.stamps.verdict()
    match found.cause, found.figures:
        case "noise", {"noise_ns": noise_ns}:
            return {"noisy": f"{noise_ns:.0f} ns"}
        case "late_frames", {"share": share}:
            return {"mistimed": percent(share)}
        case "coarse_stamps", {"tick_ns": tick_ns}:
            return {"coarse_stamps": describe_duration(tick_ns / NS_PER_S)}
        case "two_clocks", {"other_share": share}:
            return {"two_clocks": percent(share)}
        case "steps", {"count": count, "span_s": span_s, "size_s": size_s} if finding.bars:
            direction = "back" if size_s < 0 else "forward"
            return {"clock_steps": f"{direction} about {describe_duration(size_s)}, {count} times in {span_s:.0f} s"}
    return {}


def _in_play(finding: Finding) -> str:
    rivals = [cause.replace("_", " ") for cause in finding.evidence() if cause not in ("sound", "unknown")][:2]
    return f"the likeliest: {' or '.join(rivals)}" if rivals else "none of the usual ones"
