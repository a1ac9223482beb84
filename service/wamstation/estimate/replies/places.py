"""Where the Mode A/C tracks are: tested against their mirrors and their codes' heights, and given with all doubt."""

import numpy as np

from wamstation.base.arrays import Floats, Ints, apply, outer
from wamstation.base.geodesy import FOOT_M, local_axes, radius95_m, to_ecef, to_geodetic
from wamstation.base.modes.replies import to_field
from wamstation.base.roster import Roster
from wamstation.decode.aircraft import Claims
from wamstation.decode.statements import NOTHING, Said
from wamstation.estimate.joint.altitude import BIAS_SIGMA_M
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.joint.measurement import Residuals, sightlines
from wamstation.estimate.joint.sighted import Sighted
from wamstation.estimate.positions import TIME_SIGMA_S, UNCHECKED_SHARE
from wamstation.estimate.replies.labels import IDENT_S, feet
from wamstation.estimate.replies.table import BURST_S, ReplyTracks
from wamstation.estimate.result import Positions
from wamstation.estimate.survey.response import Aircraft, Response
from wamstation.estimate.survey.sightings import Collector
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.estimate.tracks.mirrors import REPEAT_SHARE
from wamstation.estimate.tracks.reflection import find_mirrors
from wamstation.estimate.tracks.table import SURE_ODDS, TAIL_ALLOWANCE

# Long enough for a burst or two of most aircraft.
WINDOW_S = 4.0
# With no altitude, the filter leans on its guess of the height, which may be this far out for good.
GUESSED_HEIGHT_M = 1000.0


class Checker:
    """Tests each track on its last few seconds of replies, condensed as the survey condenses frames."""

    def __init__(self, roster: Roster, clocks: Clocks, surveyor: Surveyor) -> None:
        self._roster, self._clocks, self._surveyor = roster, clocks, surveyor
        self._collector, self._due_s = Collector(roster), -np.inf

    def add(self, seen: Residuals) -> None:
        self._collector.add(seen, np.arange(len(seen.sets)), Claims.none(len(seen.sets)))

    def review(self, tracks: ReplyTracks, noise_m2: Floats, now_s: float) -> None:
        if now_s < self._due_s:
            return
        self._due_s = now_s + WINDOW_S
        if (sightings := self._collector.condense(noise_m2, np.full(self._roster.rows, -np.inf))) is None:
            return
        self._surveyor.coupling.follow_clocks([], now_s)
        seen = self._surveyor.sighted(sightings, np.zeros(self._roster.rows))
        seen = seen.take(np.flatnonzero((seen.receiver >= 0).sum(axis=1) > 3))
        _, row, each = np.intersect1d(tracks.records.track_id, seen.source, return_indices=True)
        if len(row):
            self._weigh_heights(tracks, row, seen.take(each))
            tracks.keep(~np.isin(np.arange(len(tracks)), row[_mirror_odds(seen.take(each)) < -SURE_ODDS]))

    def _weigh_heights(self, tracks: ReplyTracks, row: Ints, seen: Sighted) -> None:
        labels = tracks.records.label[row]
        trials = [(i, code) for i, label in enumerate(labels) for code in label.doubts]
        if not trials:
            return
        seen = seen.take(np.array([i for i, _ in trials]))
        height_m = self._clocks.height_m(np.array([feet(code) for _, code in trials]) * FOOT_M)
        odds = seen.odds_against(seen.at_best_height()).clip(max=0.0)
        odds -= seen.odds_against(to_ecef(*to_geodetic(seen.position)[:2], height_m))
        by_trial = dict(zip(trials, (REPEAT_SHARE * odds).tolist(), strict=True))
        for i in dict.fromkeys(i for i, _ in trials):
            labels[i].weigh({code: by_trial[i, code] for code in labels[i].doubts})


def _mirror_odds(seen: Sighted) -> Floats:
    """That each aircraft is where it was sighted, and not at its mirror image."""
    lat, lon, height_m = to_geodetic(seen.position)
    miss_m = seen.path_m - sightlines(seen.position, height_m, seen.receiver, seen.antennas).path_m
    found = find_mirrors(seen.position, seen.receiver, 1 / seen.variance_m2, miss_m, seen.antennas)
    odds, better = np.full(len(found), np.inf), np.flatnonzero(found[:, 2] < found[:, 3])
    if len(better):
        rival = seen.position + apply(local_axes(lat, lon)[:, :2].mT, found[:, :2])
        odds[better] = seen.take(better).odds_against(to_ecef(*to_geodetic(rival)[:2], height_m)[better])
    return odds


def positions(
    tracks: ReplyTracks,
    surveyor: Surveyor,
    roster: Roster,
    noise_m2: Floats,
    offset_m2: Floats,
    max_r95_m: float,
    now_s: float,
) -> Positions:
    """Those of the confirmed tracks that are sure enough, in order of address."""
    rows = np.argsort(tracks.records.address)[np.count_nonzero(tracks.records.address == 0) :]
    records, hearers, (state, covariance_m2) = (
        tracks.records.take(rows),
        tracks.hearers.take(rows),
        tracks.motion.take(rows).combined(),
    )
    receiver, labels = np.maximum(hearers.links[:, 1:] - 1, -1), records.label
    lat, lon, height_m = to_geodetic(state[:, :3])
    axes, altitude_m = local_axes(lat, lon), np.array([label.altitude_ft * FOOT_M for label in labels])
    covariance_m2 = TAIL_ALLOWANCE * covariance_m2 + TIME_SIGMA_S**2 * outer(state[:, 3:6], state[:, 3:6])
    level_m2 = axes[:, :2] @ covariance_m2 @ axes[:, :2].mT
    if len(rows):
        held = np.zeros((len(rows), 3))
        held[:, 2] = np.where(np.isfinite(altitude_m), BIAS_SIGMA_M, GUESSED_HEIGHT_M) ** -2.0
        response = Response(
            Aircraft(state[:, :3], receiver, hearers.heard[:, 1:] / noise_m2[receiver], held), roster.antennas
        )
        surveyor.coupling.follow_clocks([], now_s)
        paths_m2 = surveyor.coupling.lasting_m2(state[:, :3], receiver)
        paths_m2 += (surveyor.unshared_m2() + offset_m2)[receiver][:, None] * np.eye(receiver.shape[1])
        by_height = apply(response.lines.direction, axes[:, 2])
        paths_m2 += outer(by_height, by_height) / held[:, 2, None, None]
        level_m2 += response.gain[:, :2] @ paths_m2 @ response.gain[:, :2].mT

    r95_m, squawk = radius95_m(level_m2), np.array([label.squawk for label in labels], np.int64)
    said = np.full((len(rows), len(Said)), NOTHING)
    said[squawk >= 0, Said.SQUAWK] = to_field(squawk[squawk >= 0])
    said[:, Said.SPI] = [label.ident_s > now_s - IDENT_S for label in labels]
    never = np.zeros(len(rows), bool)
    return Positions(
        address=records.address,
        track_id=records.track_id,
        lat=lat,
        lon=lon,
        height_m=height_m,
        velocity=apply(axes, state[:, 3:6]),
        covariance_m2=level_m2,
        r95_m=r95_m,
        updated_s=records.updated_s,
        fixed_s=records.fixed_s,
        coasting=records.updated_s < now_s - records.gap_s - BURST_S,
        altitude_m=altitude_m,
        refuted=never,
        said=said,
        squawk_s=np.array([label.squawk_s for label in labels]),
        receivers=np.where(hearers.linked_s[:, 1:] >= records.updated_s[:, None] - BURST_S, receiver, -1),
        claim=np.full((len(rows), 3), np.nan),
        claim_distance_m=np.zeros(len(rows)),
        disagrees=never,
        unproven=never,
    ).take(r95_m <= max_r95_m * UNCHECKED_SHARE)
