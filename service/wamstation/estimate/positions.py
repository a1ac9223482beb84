"""From tracks to the positions that are published: with all their doubt, and held against their ADS-B."""

import numpy as np

from wamstation.base.arrays import outer
from wamstation.base.geodesy import local_axes, radius95_m, to_geodetic
from wamstation.base.roster import Roster
from wamstation.estimate.adsb.integrity import Integrity
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.joint.altitude import ALTITUDE_TIMEOUT_S
from wamstation.estimate.result import Positions
from wamstation.estimate.survey.surveyor import Surveyor
from wamstation.estimate.tracks import mirrors
from wamstation.estimate.tracks.table import FIX_SPAN_S

# The time tag is the host's clock less the least delay of any feed, which is not zero.
TIME_SIGMA_S = 0.013


def fit_to_publish(
    roster: Roster, joint: JointFilter, surveyor: Surveyor, integrity: Integrity, max_r95_m: float, now_s: float
) -> Positions:
    tracks = joint.tracks
    state, covariance_m2 = tracks.estimates()
    lat, lon, height_m = to_geodetic(state[:, :3])
    axes = local_axes(lat, lon)
    covariance_m2 += TIME_SIGMA_S**2 * outer(state[:, 3:6], state[:, 3:6])
    level_m2 = axes[:, :2] @ covariance_m2 @ axes[:, :2].mT + surveyor.owed_m2(now_s)
    weight = tracks.joint.heard[:, 1:] / joint.quality.variance_m2()[tracks.joint.links[:, 1:] - 1]
    mirror_m = mirrors.watch(tracks, weight, roster.antennas, level_m2, now_s) / radius95_m(np.diag([1.0, 0.0]))
    level_m2 += outer(mirror_m, mirror_m)
    r95_m = radius95_m(level_m2)
    rows = np.flatnonzero(tracks.records.confirmed & (r95_m <= max_r95_m))

    records, state, axes = tracks.records.take(rows), state[rows], axes[rows]
    checks = integrity.check(records.address, state, axes[:, 2], r95_m[rows], now_s)
    recent = tracks.joint.linked_s[rows, 1:] > now_s - FIX_SPAN_S
    return Positions(
        address=records.address,
        track_id=records.track_id,
        lat=lat[rows],
        lon=lon[rows],
        height_m=height_m[rows],
        velocity=np.einsum("ijk,ik->ij", axes, state[:, 3:6]),
        covariance_m2=level_m2[rows],
        r95_m=r95_m[rows],
        updated_s=records.updated_s,
        altitude_m=np.where(records.altitude_s > now_s - ALTITUDE_TIMEOUT_S, records.altitude_m, np.nan),
        receivers=np.where(recent, tracks.joint.links[rows, 1:] - 1, -1),
        claim=np.where(checks.claims[:, None], checks.claim, np.nan),
        claim_distance_m=checks.distance_m,
        disagrees=checks.disagrees,
        unproven=checks.unproven,
    )
