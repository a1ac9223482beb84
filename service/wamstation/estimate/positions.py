"""From tracks to the positions that are published: with all their doubt, and held against their ADS-B."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, apply, outer
from wamstation.base.geodesy import local_axes, radius95_m, to_geodetic
from wamstation.base.roster import Roster
from wamstation.decode.statements import Said
from wamstation.estimate.adsb.grade import Grade, Samples
from wamstation.estimate.adsb.integrity import Integrity
from wamstation.estimate.filter import MOST_DILUTION, JointFilter
from wamstation.estimate.joint.altitude import ALTITUDE_TIMEOUT_S
from wamstation.estimate.result import Positions
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.estimate.tracks import mirrors
from wamstation.estimate.tracks.table import FIX_SPAN_S

# The time tag is the host's clock less the least delay of any feed, which is not zero.
TIME_SIGMA_S = 0.013
# With no receiver to spare, a wide radius is no longer that of a straight-line model, and is withheld sooner.
UNCHECKED_SHARE = 0.5
# Radars come round every 4 to 12 s, but squitters every second. Longer without a set than this is coasting.
COASTING_AFTER_S = 3.0
# The radius that holds 95 % of a doubt along one line, in sigmas.
_LINE_SIGMAS = 1.96


class Publisher:
    def __init__(
        self, roster: Roster, joint: JointFilter, surveyor: Surveyor, integrity: Integrity, max_r95_m: float
    ) -> None:
        self._roster, self._joint, self._surveyor, self._integrity = roster, joint, surveyor, integrity
        self._max_r95_m = max_r95_m
        self.grade = Grade()

    def positions(self, now_s: float) -> Positions:
        tracks = self._joint.tracks
        state, covariance_m2 = tracks.estimates()
        lat, lon, height_m = to_geodetic(state[:, :3])
        axes = local_axes(lat, lon)
        level_m2 = self._all_doubt(state, covariance_m2, axes[:, :2], now_s)
        modelled_m, unchecked = radius95_m(level_m2), tracks.records.places <= 3
        r95_m = self.grade.r95_m(modelled_m, unchecked)
        most_m = self._max_r95_m * np.where(unchecked, UNCHECKED_SHARE, 1.0)
        rows = np.flatnonzero(tracks.records.confirmed & ~self._on_trial() & (r95_m <= most_m))

        records, state, axes, r95_m, modelled_m = (
            tracks.records.take(rows),
            state[rows],
            axes[rows],
            r95_m[rows],
            modelled_m[rows],
        )
        key = tracks.keys()[rows]
        checks = self._integrity.check(key, state, axes[:, 2], modelled_m, now_s)
        samples = Samples(key, checks.distance_m, r95_m, modelled_m, unchecked[rows])
        self.grade.note(samples.take(checks.honest), self._integrity.unbelieved, self._surveyor.used_adsb_s, now_s)
        receiver = tracks.joint.links[rows, 1:] - 1
        counted = (tracks.joint.linked_s[rows, 1:] > now_s - FIX_SPAN_S) & ~self._joint.quality.kept_out[receiver]
        return Positions(
            address=records.address,
            track_id=records.track_id,
            lat=lat[rows],
            lon=lon[rows],
            height_m=height_m[rows],
            velocity=apply(axes, state[:, 3:6]),
            covariance_m2=level_m2[rows] * ((r95_m / modelled_m) ** 2)[:, None, None],
            r95_m=r95_m,
            updated_s=records.updated_s,
            fixed_s=records.fixed_s,
            coasting=records.updated_s < now_s - COASTING_AFTER_S,
            altitude_m=np.where(records.altitude_s > now_s - ALTITUDE_TIMEOUT_S, records.altitude_m, np.nan),
            refuted=records.refuted,
            said=tracks.testimony.current(now_s)[rows],
            squawk_s=tracks.testimony.heard_s[rows, Said.SQUAWK],
            receivers=np.where(counted, receiver, -1),
            claim=np.where(checks.claims[:, None], checks.claim, np.nan),
            claim_distance_m=checks.distance_m,
            disagrees=checks.disagrees,
            unproven=checks.unproven,
        )

    def _on_trial(self) -> Bools:
        """In weak geometry a small error in the clocks starts a track far away, so a sighting must bear it out."""
        tracks = self._joint.tracks
        weak = np.append(self._joint.dilution > MOST_DILUTION, False)[np.maximum(tracks.joint.links[:, 1:] - 1, -1)]
        mostly_weak = 2 * weak.sum(axis=1) > (tracks.joint.links[:, 1:] > 0).sum(axis=1)
        on_trial: Bools = mostly_weak & ~tracks.records.weighed & (tracks.records.places > 3)
        return on_trial

    def _all_doubt(self, state: Floats, covariance_m2: Floats, level: Floats, now_s: float) -> Floats:
        """East and north: the filter's own, the time tag's, the antennas', and a mirror that is not ruled out."""
        tracks = self._joint.tracks
        covariance_m2 = covariance_m2 + TIME_SIGMA_S**2 * outer(state[:, 3:6], state[:, 3:6])
        level_m2 = level @ covariance_m2 @ level.mT + self._surveyor.coupling.owed_m2(now_s)
        weight = tracks.joint.heard[:, 1:] / self._joint.quality.variance_m2()[tracks.joint.links[:, 1:] - 1]
        mirror_m = mirrors.watch(tracks, weight, self._roster.antennas, level_m2, now_s) / _LINE_SIGMAS
        return level_m2 + outer(mirror_m, mirror_m)
