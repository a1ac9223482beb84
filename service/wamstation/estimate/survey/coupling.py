"""Between the survey and the filter: what the tracks owe to its doubt, and how they move when it learns."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, apply
from wamstation.base.geodesy import LIGHT_M_PER_NS, length, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import Timebase
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.joint.altitude import BIAS_SIGMA_M
from wamstation.estimate.joint.conditional import Conditional
from wamstation.estimate.joint.measurement import sightlines
from wamstation.estimate.survey.atlas import Atlas
from wamstation.estimate.survey.draws import draw_errors, drawn_m2
from wamstation.estimate.survey.patch import WINDOW_S, Patch
from wamstation.estimate.survey.response import Aircraft, Response, add_lasting, clock_dilution, columns_of, with_clocks
from wamstation.schedule.turns import AT_ONCE

# A beacon's place is known to about this, between GNSS across its track and latency along it.
BEACON_SIGMA_M = 15.0
# Least squares is not quite the filter, so tracks and clocks forget this share of each step that they are given.
STEP_DOUBT = 0.3
# A longer step is beyond its straight lines, and the track is better started afresh.
LONGEST_STEP_M = 1500.0
# While a window still moves the usual track this far, the doubt that the survey states is itself in doubt.
SETTLED_STEP_M = 100.0
# What a track owes changes with its geometry, and the more slowly the more sites hear it.
OWED_FOR_S, MANY_PLACES = 3.0, 6
# The ties between parts of a network change only as aircraft come and go.
DRAWN_FOR_S = 2 * WINDOW_S


@dataclass(frozen=True)
class Snapshot:
    """The filter as least squares sees it: its tracks, and then its beacons."""

    response: Response
    informing: Bools
    alone: Bools  # those that would inform the clocks if there were no ADS-B


class Coupling:
    def __init__(self, roster: Roster, timebase: Timebase, joint: JointFilter, atlas: Atlas) -> None:
        self._roster, self._timebase, self._joint, self._atlas = roster, timebase, joint, atlas
        self.settled = False  # the last change moved the tracks little
        self._with_clocks: dict[Patch, Floats] = {}
        self._owed_s = self._drawing_s = -np.inf
        self._drawn: Floats | None = None

    def note_change(self, patch: Patch) -> None:
        self._with_clocks.pop(patch, None)

    def owed_m2(self, now_s: float) -> Floats:
        """What each track's east and north owe to errors that never average out."""
        records, patches = self._joint.tracks.records, self._atlas.patches
        if not len(records):
            return records.owed_m2
        beginning = len(self._roster.sites) <= AT_ONCE and not any(patch.windows for patch in patches)
        self.follow_clocks(patches if beginning else [], now_s)
        places = np.minimum(records.places, MANY_PLACES + 1)
        stale = records.owed_places != places
        if now_s >= self._owed_s + OWED_FOR_S:
            self._owed_s, stale = now_s, stale | (places <= MANY_PLACES)
        if len(rows := np.flatnonzero(stale)):
            response = Response(self._tracks(now_s).take(rows), self._roster.antennas)
            gain, scatter_m2 = response.gain[:, :2], np.zeros(self._roster.rows + 1)
            for patch in patches:
                scatter_m2[patch.numbers] = patch.scatter_m2 + patch.unsure_m2
            paths_m2 = scatter_m2[response.receiver][:, None] * np.eye(gain.shape[2])
            own_m2 = gain @ paths_m2 @ gain.mT
            self._add_terms(paths_m2, response.lines.effect, response.receiver)
            records.owed_m2[rows], records.owed_places[rows] = gain @ paths_m2 @ gain.mT, places[rows]
            loose = self._joint.tracks.joint.loose[rows]
            self._widen(rows[loose], own_m2[loose], now_s)
        return records.owed_m2

    def _widen(self, rows: Ints, own_m2: Floats, now_s: float) -> None:
        """Give these tracks the doubt of the draws, with that of their `own` scatter, where the patches show less."""
        if self._drawn is not None and len(rows) and len(self._drawn) > self._roster.rows:
            owed_m2 = self._joint.tracks.records.owed_m2
            whole_m2 = own_m2 + drawn_m2(Response(self._tracks(now_s).take(rows), self._roster.antennas), self._drawn)
            wider = np.trace(whole_m2 - owed_m2[rows], axis1=1, axis2=2) > 0
            owed_m2[rows[wider]] = whole_m2[wider]

    def lasting_m2(self, position: Floats, receiver: Ints) -> Floats:
        """The covariance of the paths from each position to its row of receivers, owed to their terms and clocks."""
        effect = sightlines(position, to_geodetic(position)[2], receiver, self._roster.antennas).effect
        total_m2 = self._joint.clocks.among(np.where(receiver >= 0, receiver + 1, -1))[:, ::2, ::2].copy()
        self._add_terms(total_m2, effect, receiver)
        return total_m2

    def _add_terms(self, paths_m2: Floats, effect: Floats, receiver: Ints) -> None:
        for patch in self._atlas.patches:
            column = columns_of(receiver, patch.numbers, self._roster.rows)
            add_lasting(paths_m2, effect, column, self._with_clocks[patch])

    def move_filter(self, before: Snapshot | None, end_ns: int) -> Floats:
        """Put the clocks and tracks where they would be had the antennas been known like this all along."""
        if before is None:  # nothing has been learnt
            self.settled = True
            return np.zeros(self._roster.rows)
        joint, response = self._joint, before.response
        longer_m = response.lengthening_m(self._roster.antennas)
        # What GPS clocks had taken up of an antenna's error is now in its terms, so they go back towards GPS.
        changed_m = abs(longer_m).max(initial=0.0)
        late_m = np.where(joint.clocks.disciplined, joint.gps.late_m, np.nan)
        clock_m = response.clock_step_m(longer_m, before.informing, np.clip(late_m, -changed_m, changed_m))
        members = np.flatnonzero(joint.clocks.network >= 0)
        self._timebase.correct(members, end_ns, clock_m[members] / LIGHT_M_PER_NS, 0.0)
        for receiver in members[np.isnan(late_m[members])].tolist():
            joint.clocks.jolt(receiver, STEP_DOUBT * clock_m[receiver], STEP_DOUBT * clock_m[receiver] / WINDOW_S)
        rows, longer_m = len(joint.tracks), longer_m + clock_m[response.receiver]
        step_m = apply(response.axes.mT, -apply(response.gain[:, :3], longer_m))
        joint.tracks.shift(step_m[:rows], STEP_DOUBT)
        usual_m = float(np.median(length(step_m[:rows]))) if rows else 0.0
        joint.clocks.doubt_weather(usual_m)  # it too has taken up some of the old error
        self.settled = usual_m < SETTLED_STEP_M
        if (far := length(step_m[:rows]) > LONGEST_STEP_M).any():
            joint.tracks.keep(~far)
        heard = response.receiver[rows:] >= 0
        longest_m = longer_m[rows:].max(axis=1, where=heard, initial=-np.inf)
        joint.beacons.note_change(np.maximum(longest_m - longer_m[rows:].min(axis=1, where=heard, initial=np.inf), 0.0))
        return clock_m

    def follow_clocks(self, patches: list[Patch], now_s: float) -> None:
        """Work out what the clocks make of a patch's doubt, and how well arrival times alone would hold them.

        That is done for these patches, and for any that has changed.
        """
        known = self._with_clocks
        if not (due := [patch for patch in self._atlas.patches if patch in patches or patch not in known]):
            return
        now = self.snapshot(now_s)
        self._joint.tracks.records.owed_places[:] = -1
        if len(self._atlas.patches) > 1 and now_s >= self._drawing_s and self._joint.tracks.joint.loose.any():
            self._drawn = draw_errors(self._atlas.patches, now.response, now.informing, self._held())
            self._drawing_s = now_s + DRAWN_FOR_S
        self._with_clocks = {patch: known[patch] for patch in self._atlas.patches if patch in known}
        for patch in due:
            present, held = patch.numbers >= 0, self._held()[patch.numbers]
            share = now.response.share(patch.numbers, now.informing)
            self._with_clocks[patch] = with_clocks(patch.covariance, share, held, patch.scatter_m2)
            if (now.informing != now.alone).any():
                share = now.response.share(patch.numbers, now.alone)
            dilution = clock_dilution(share, held)[1].diagonal()
            self._joint.dilution[patch.numbers[present]] = np.sqrt(dilution[present])

    def _held(self) -> Floats:
        gps = self._joint.gps
        held: Floats = (np.isfinite(gps.late_m) & self._joint.clocks.disciplined) / gps.variance_m2
        return held

    def snapshot(self, now_s: float) -> Snapshot:
        joint = self._joint
        tracks, beacons = self._tracks(now_s), self._rows(joint.beacons.joint, joint.beacons.records.position)
        beacons.held[:] = np.array([BEACON_SIGMA_M, BEACON_SIGMA_M, BIAS_SIGMA_M]) ** -2.0
        informing = np.append(joint.informing_tracks(now_s), joint.beacons.trusted(now_s))
        alone = np.append(joint.tracks.records.is_sure(), np.zeros(len(beacons), bool))
        return Snapshot(Response(Aircraft.join([tracks, beacons]), self._roster.antennas), informing, alone)

    def _tracks(self, now_s: float) -> Aircraft:
        tracks = self._joint.tracks
        aircraft = self._rows(tracks.joint, tracks.joint.mean[:, :3])
        aircraft.held[:, 2] = tracks.records.has_altitude(now_s) / BIAS_SIGMA_M**2
        return aircraft

    def _rows(self, rows: Conditional, position: Floats) -> Aircraft:
        width = max(each.joint.links.shape[1] for each in (self._joint.tracks, self._joint.beacons)) - 1
        receiver, weight = np.full((len(rows), width), -1), np.zeros((len(rows), width))
        used = slice(0, rows.links.shape[1] - 1)
        receiver[:, used] = np.maximum(rows.links[:, 1:] - 1, -1)
        weight[:, used] = rows.heard[:, 1:] / self._joint.quality.variance_m2()[receiver[:, used]]
        return Aircraft(position, receiver, weight, np.zeros((len(rows), 3)))
