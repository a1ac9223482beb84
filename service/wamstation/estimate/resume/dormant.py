"""Tracks from before a restart, which wait for their aircraft to be heard again."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table
from wamstation.checkpoint import KeptTrack
from wamstation.decode.aircraft import LEAP_DISTRUST_S, Traffic
from wamstation.decode.fields import NOTHING, Field
from wamstation.estimate.fitting.linear import roots
from wamstation.estimate.models.kinematics import (
    KINEMATIC,
    POSITION,
    UP,
    VELOCITY,
    axes_at,
    level_and_vertical,
    walk_covariance,
)
from wamstation.estimate.tracks.imm import ACCELERATION_NOISE, STRAIGHT
from wamstation.estimate.tracks.life import FIX_SPAN_S
from wamstation.estimate.tracks.reported import HOLDS_S, Reported
from wamstation.estimate.tracks.table import MANOEUVRE_NOISE, VERTICAL_NOISE, Tracks

_FIELD_NAMES = [field.name.lower() for field in Field]

# A turn takes an aircraft 4 km from its prediction in this time. After that it can test no clock, and is located
# afresh under its old id.
PREDICTED_FOR_S = 40.0


def kept_tracks(tracks: Tracks, traffic: Traffic, liars: Ints, now_s: float) -> list[KeptTrack]:
    """One for each address that has a confirmed track. Of twins it is the elder."""
    life, reported = tracks.life, tracks.reported
    rows = np.flatnonzero(life.confirmed & tracks.is_sound())
    rows = rows[np.unique(life.address[rows], return_index=True)[1]]
    covariance = tracks.joint.covariance[rows, KINEMATIC, KINEMATIC]
    covariance[:, POSITION, POSITION] += tracks.joint.from_shared_m2[rows]
    state, root = tracks.imm.mixture_mean()[rows, KINEMATIC], np.nan_to_num(roots(covariance + np.eye(6)))
    sure = tracks.is_sure() & life.is_alone() & (life.fixed_s > now_s - FIX_SPAN_S)
    age_s, disagrees = np.maximum(now_s - reported.heard_s, 0.0).round(1), np.isin(life.key, liars)
    leapt_ago_s = np.maximum(now_s - np.append(traffic.aircraft.leapt_s, -np.inf)[traffic.rows(life.key)], 0.0)
    return [
        KeptTrack(
            address=life.address[row],
            track_id=life.track_id[row],
            time_s=now_s,
            state=state[i].round(2).tolist(),
            root=root[i].round(2).ravel().tolist(),
            sure=sure[row],
            tested=sure[row],
            altitude_refuted=reported.refuted[row],
            reported={
                _FIELD_NAMES[k]: (reported.value[row, k], age_s[row, k]) for k in np.flatnonzero(age_s[row] < HOLDS_S)
            },
            adsb_disagrees=disagrees[row],
            adsb_leapt_ago_s=leapt_ago_s[row] if leapt_ago_s[row] < LEAP_DISTRUST_S else None,
        )
        for i, row in enumerate(rows.tolist())
    ]


@dataclass
class Dormant(Table):
    """In order of address."""

    address: Ints
    time_s: Floats
    state: Floats
    root: Floats
    revivable: Bools
    reported: Reported

    @staticmethod
    def of(kept: list[KeptTrack]) -> "Dormant":
        reported = Reported.new(len(kept))
        for row, track in enumerate(kept):
            reported.refuted[row] = track.altitude_refuted
            for k, name in enumerate(_FIELD_NAMES):
                value, age_s = track.reported.get(name, (NOTHING, np.inf))
                if k != Field.ALTITUDE:  # that has changed, and the first frames give it
                    reported.value[row, k], reported.heard_s[row, k] = value, track.time_s - age_s
        return Dormant(
            address=np.array([each.address for each in kept], np.int64),
            time_s=np.array([each.time_s for each in kept]),
            state=np.array([each.state for each in kept]).reshape(-1, 6),
            root=np.array([each.root for each in kept]).reshape(-1, 6, 6),
            revivable=np.array([each.sure for each in kept], bool),
            reported=reported,
        )

    def predicted(self, time_s: Floats | float, level_noise: float = MANOEUVRE_NOISE) -> tuple[Floats, Floats]:
        """x′ = F x and P′ = F R Rᵀ Fᵀ + Q, for white acceleration of this density: (rows, 6), (rows, 6, 6)."""
        step_s, transition = time_s - self.time_s, np.tile(np.eye(6), (len(self), 1, 1))
        transition[:, POSITION, VELOCITY] = step_s[:, None, None] * np.eye(3)
        density = level_and_vertical(axes_at(self.state[:, POSITION])[:, UP], level_noise, VERTICAL_NOISE)
        root = transition @ self.root
        covariance = root @ root.mT + walk_covariance(abs(step_s), density) + np.eye(6)
        return (transition @ self.state[:, :, None])[:, :, 0], covariance

    def wake(self, tracks: Tracks, network: Ints, now_s: float) -> None:
        """Add these to the tracks. The IMM's straight mode has them where they would be if they had flown on."""
        rows = tracks.revive(self.address, network, *self.predicted(now_s), self.reported, now_s)
        tracks.imm.narrow(rows, STRAIGHT, self.predicted(now_s, ACCELERATION_NOISE[STRAIGHT, 0])[1])
