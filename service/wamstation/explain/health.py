"""The station's health, in a word and in reasons."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wamstation.base.modes.frames import icao_text
from wamstation.base.roster import Count, Roster
from wamstation.decode.aircraft import TWIN, Traffic
from wamstation.estimate.adsb.interference import in_words
from wamstation.estimate.result import Result
from wamstation.explain import calibration
from wamstation.explain.coverage import Coverage
from wamstation.explain.receivers import Receivers
from wamstation.explain.reports import Reporter
from wamstation.messages import Health, ReceiverStatus

# A cold start with no ADS-B takes up to about 25 s.
STARTING_FOR_S = 30.0
HEARD_WITHIN_S = 10.0
# One aircraft may be at fault itself; this many are not.
MANY_INCONSISTENT = 3


@dataclass(frozen=True)
class Load:
    latency_s: float
    shed_recently: bool
    overloaded: bool
    held_up: str | None


def assess(
    roster: Roster,
    traffic: Traffic,
    result: Result,
    receivers: Receivers,
    statuses: Sequence[ReceiverStatus],
    reporter: Reporter,
    coverage: Coverage,
    load: Load,
    running_s: float,
    now_s: float,
) -> Health:
    recent = traffic.aircraft.address[traffic.aircraft.heard_s > now_s - HEARD_WITHIN_S]
    coverage.note(reporter.published.values(), set(map(icao_text, (recent % TWIN).tolist())))
    located = len(reporter.located)  # twins and coasting tracks among them
    heard = located + len(np.setdiff1d(recent % TWIN, reporter.located))
    reasons, notes = _of_network(roster, result, located), _notes(result, heard)
    standing = calibration.standing(roster, result.receivers)
    if standing.text:
        (reasons if standing.state == "contested" else notes).append(standing.text)
    volunteers = {site.name for site in roster.sites.values() if site.volunteer}
    reasons += _of_receivers([status for status in statuses if status.name not in volunteers])
    troubled = [each for each in statuses if each.name in volunteers and (each.faults or each.state == "disconnected")]
    if lost := coverage.lost_with({status.name for status in troubled}):
        reasons += [f"{lost} aircraft are no longer located without some volunteers", *_of_receivers(troubled)]
    else:
        notes += [f"volunteers {each}" for each in _of_receivers(troubled)]
    reasons += [
        f"GNSS interference: {region.aircraft} aircraft near {region.lat}, {region.lon} claim false positions or none"
        for region in result.interference
    ]
    reasons += [f"a {in_words(each)}" for each in result.transmitters]
    if load.shed_recently:
        reasons.append("overloaded: the most redundant receptions are being shed")
    elif load.overloaded:
        reasons.append("overloaded: tracks use fewer receivers and longer bins, and the survey waits")
    if load.held_up:
        reasons.append(load.held_up)
    starting = running_s < STARTING_FOR_S and not located
    counts = dict(zip((count.name.lower() for count in Count), roster.counts.sum(axis=0).tolist(), strict=True))
    return Health(
        status="starting" if starting else "degraded" if reasons else "ok",
        reasons=reasons,
        time=now_s,
        notes=notes,
        receivers=len(roster.sites),
        receivers_synchronised=sum(status.state == "synchronised" for status in statuses),
        networks=result.networks,
        calibration=standing.state,
        sites_to_check=standing.sites_to_check,
        aircraft_heard=heard,
        aircraft_located=located,
        receptions_per_s=round(float(receivers.faults.frames_per_s.sum()), 1),
        latency_s=round(load.latency_s, 3),
        overloaded=load.shed_recently or load.overloaded,
        interference=list(result.interference),
        transmitters=list(result.transmitters),
        accuracy=result.accuracy,
        counts=counts | {"addresses_refused": traffic.addresses_refused, "resets": result.resets},
    )


def _of_network(roster: Roster, result: Result, located: int) -> list[str]:
    places = len(set(roster.public_places().values()))
    if places < 3:
        return [f"locating an aircraft takes receivers at 3 different sites, and there are {places}"]
    unsolvable = result.receivers.unsolvable
    if unsolvable.any() and not located:
        return [
            f"the clocks cannot be calibrated: {np.count_nonzero(unsolvable)} receivers share too few aircraft to "
            "solve for them from arrival times, and neither ADS-B nor GPS clocks make up for it"
        ]
    if not located and list(result.failures.values()).count("inconsistent") >= MANY_INCONSISTENT:
        return ["arrival times fit no positions: check the receivers' coordinates"]
    return []


def _of_receivers(statuses: Sequence[ReceiverStatus]) -> list[str]:
    groups = {
        "disconnected": [status.name for status in statuses if status.state == "disconnected"],
        "faulty": [f"{s.name} ({s.faults[0]})" for s in statuses if s.faults and s.state != "disconnected"],
    }
    return [f"{what}: {calibration.some(names)}" for what, names in groups.items() if names]


def _notes(result: Result, heard: int) -> list[str]:
    notes = [] if heard else ["no aircraft are being heard"]
    if result.references:
        notes.append(f"ADS-B of {result.references} aircraft is calibrating receivers that arrival times alone cannot")
    if result.networks > 1:
        notes.append(f"{result.networks} groups of receivers share no located aircraft, and run side by side")
    return notes
