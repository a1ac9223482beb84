"""Cross-validation: a recording is replayed once for each fold of the aircraft, with that fold's ADS-B held out."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table
from wamstation.base.modes.frames import NON_ICAO
from wamstation.decode.hold_out import HoldOut
from wamstation.evaluate.witness import Claimed, Moments, Witness, no_moments
from wamstation.messages import TrackReport, Update
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking

Play = Callable[[Pipeline], Iterable[Update]]
"""Drives a new pipeline through the whole recording."""

_GOLDEN = 2654435761  # multiplying by 2³² over the golden ratio spreads a fleet's consecutive addresses


@dataclass
class Located(Table):
    at: Moments
    lat: Floats
    lon: Floats
    r95_m: Floats
    speed_kt: Floats
    track_deg: Floats
    covariance_m2: Floats  # as it is published: (reports, 3)
    measured: Bools  # not coasting

    @staticmethod
    def of(reports: list[TrackReport]) -> "Located":
        figures = [(r.lat, r.lon, r.r95_m, r.ground_speed_kt, r.track_deg, *(r.covariance_m2 or ())) for r in reports]
        lat, lon, r95_m, speed_kt, track_deg, *covariance_m2 = np.array(figures, float).reshape(-1, 8).T
        measured = np.array([r.status == "tracking" for r in reports], bool)
        return Located(_moments(reports), lat, lon, r95_m, speed_kt, track_deg, np.array(covariance_m2).T, measured)


@dataclass(frozen=True)
class Evidence:
    claims: Claimed
    views: Moments
    reports: Located  # of each aircraft while it was held out
    doubts: Moments  # while it was not: its claim was refuted, or may have been another aircraft's


def in_fold(address: Ints, fold: int, folds: int) -> Bools:
    return np.asarray((address * _GOLDEN & 0xFFFFFFFF) * folds >> 32 == fold)


def cross_validate(play: Play, tracking: Tracking, folds: int) -> Evidence:
    witness, reports, doubts = Witness(), [Located.of([])], [no_moments()]
    for fold in range(folds):
        holds = partial(in_fold, fold=fold, folds=folds)
        for update in play(Pipeline(tracking, hold_out=HoldOut(holds, witness.hear))):
            if live := [r for r in update.tracks if r.status != "ended" and not r.mode_ac]:
                located = Located.of(live)
                doubted = np.array([r.adsb_check == "disagrees" or bool(r.duplicate_address) for r in live])
                reports.append(located.take(held := holds(located.at.address)))
                doubts.append(located.at.take(doubted & ~held))
        witness.claims[:], witness.views[:] = [Claimed.join(witness.claims)], [Moments.join(witness.views)]
        reports, doubts = [Located.join(reports)], [Moments.join(doubts)]
    return Evidence(witness.claims[0], witness.views[0], reports[0], doubts[0])


def _moments(reports: list[TrackReport]) -> Moments:
    address = [int(r.icao, 16) | NON_ICAO * bool(r.non_icao) for r in reports]
    return Moments(np.array(address, np.int64), np.array([round(1000 * r.time) for r in reports], np.int64))
