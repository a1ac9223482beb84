"""Consider covariance: what the antennas' uncertain terms, which are no states of the filter, add to a track's error.

    K (E Σ Eᵀ + scatter I) Kᵀ

K is the track's gain on its paths (`sensitivity.py`), and E their Jacobian on the terms. Σ is the survey's covariance
of the terms, together with the errors that they cause in the clocks.
"""

from itertools import islice

import numpy as np

from wamstation.base.antennas import TERMS
from wamstation.base.arrays import Bools, Floats, Ints, kernel, outer
from wamstation.base.columns import column
from wamstation.base.geodesy import to_geodetic
from wamstation.base.roster import PerReceiver, Roster
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.models.kinematics import LEVEL, UP
from wamstation.estimate.models.ranging import paths
from wamstation.estimate.survey.atlas import Atlas
from wamstation.estimate.survey.coupling import Snapshot
from wamstation.estimate.survey.monte_carlo import sample_terms, sampled_m2
from wamstation.estimate.survey.patch import WINDOW_S, Patch
from wamstation.estimate.survey.sensitivity import Geometry, Sensitivity
from wamstation.estimate.tracks.table import Tracks
from wamstation.schedule.turns import AT_ONCE

# A tie between parts of a network changes fast while their clocks join, and later only as aircraft come and go.
# So samples last as long as the youngest tie had lasted when they were drawn, within these limits.
SAMPLED_FOR_S = WINDOW_S / 2, 8 * WINDOW_S
OLDEST_SAMPLES_S = 120.0
# Each takes some milliseconds. While hundreds of receivers join, patches wait their turn with the Σ that they had.
MOST_CHANGES_AT_ONCE = 8


class Consider(PerReceiver):
    revised: Ints = column(0)  # the `revision` at which its part of Σ last changed

    def __init__(self, roster: Roster, joint: JointFilter, atlas: Atlas) -> None:
        super().__init__(roster)
        self._joint, self._atlas = joint, atlas
        self.revision = 0  # rises whenever Σ changes
        self._with_clocks: dict[Patch, Floats] = {}  # Σ
        self._changed: dict[Patch, None] = {}  # an ordered set
        self._samples, self._sampled_s, self._kept_until_s = np.zeros(0), -np.inf, -np.inf

    def note_change(self, patch: Patch) -> None:
        self._changed[patch] = None

    def keep_samples(self, until_s: float) -> None:
        """Sampling is the dearest thing here, so an overloaded station makes do with what it has."""
        if len(self._samples) > self._roster.rows:
            self._kept_until_s = min(until_s, self._sampled_s + OLDEST_SAMPLES_S)

    def note_new_geometry(self) -> None:
        """Many aircraft have come at once."""
        self._with_clocks, self._sampled_s, self._kept_until_s = {}, -np.inf, -np.inf

    def refresh(self, now_s: float, patches: list[Patch] | None = None) -> None:
        """Work out Σ, and the clocks' DOP, for these patches and for any that has changed.

        Before its first window a small station's geometry is still filling in, so then it is done for all, every time.
        """
        joint, known, everyone = self._joint, self._with_clocks, self._atlas.patches
        if len(self._roster.sites) <= AT_ONCE and not any(patch.windows for patch in everyone):
            patches = everyone if len(joint.tracks) else []
        wanted = {*(patches or ()), *islice(self._changed, MOST_CHANGES_AT_ONCE)}
        due = [patch for patch in everyone if patch not in known or patch in wanted]
        self._changed = {patch: None for patch in self._changed if patch in known and patch not in wanted}
        sampling = len(everyone) > 1 and self._wants_samples(now_s)
        if not due and not sampling:
            return
        self.revision += 1
        receivers = None if sampling else np.concatenate([patch.numbers for patch in due])
        now, prior = Snapshot.of(joint, self._roster, now_s, receivers), joint.gps.weight()
        if sampling:
            self._samples = sample_terms(everyone, now.sensitivity, now.informing, prior)
            self._sampled_s, self.revised[:] = now_s, self.revision
        self._with_clocks = {patch: known[patch] for patch in everyone if patch in known}
        for patch in due:
            gain = now.sensitivity.of_clocks(patch.numbers, now.informing, prior[patch.numbers])
            present = patch.numbers >= 0
            self.revised[patch.numbers[present]] = self.revision
            self._with_clocks[patch] = gain.with_clocks(patch.with_alternatives, patch.scatter_m2)
            if (now.informing != now.without_adsb).any():
                gain = now.sensitivity.of_clocks(patch.numbers, now.without_adsb, prior[patch.numbers])
            joint.note_dop(patch.numbers[present], np.sqrt(gain.dop2().diagonal()[present]))

    def position_m2(self, tracks: Tracks, rows: Ints, more_scatter_m2: Floats | float, now_s: float) -> Floats:
        """East and north, for these rows: (rows, 2, 2, 2). The antennas' part comes first, and then the altimeter's.

        A weakly tied track takes the Monte Carlo figure if that is wider.
        """
        geometry = Geometry.of(tracks, self._joint.quality.variance_m2(), now_s).take(rows)
        sensitivity = Sensitivity(geometry, self._roster.antennas)
        gain, scatter_m2 = sensitivity.gain[:, LEVEL], (self._atlas.scatter_m2() + more_scatter_m2)[geometry.receiver]
        of_terms_m2 = gain @ self._of_terms_m2(sensitivity.paths.by_terms, geometry.receiver) @ gain.mT
        if len(self._samples) > self._roster.rows and len(tied := np.flatnonzero(tracks.joint.weakly_tied[rows])):
            whole_m2 = sampled_m2(Sensitivity(geometry.take(tied), self._roster.antennas), self._samples)
            wider = np.trace(whole_m2 - of_terms_m2[tied], axis1=1, axis2=2) > 0
            of_terms_m2[tied[wider]] = whole_m2[wider]
        with_up_m2, up_m2 = sensitivity.covariance[:, LEVEL, UP], sensitivity.covariance[:, UP, UP]
        of_height_m2 = outer(with_up_m2, with_up_m2) * ((geometry.prior[:, UP] > 0) / up_m2)[:, None, None]
        return np.stack([of_terms_m2 + gain * scatter_m2[:, None] @ gain.mT, of_height_m2], axis=1)

    def paths_m2(self, position: Floats, receiver: Ints) -> Floats:
        """E Σ Eᵀ and the filter's covariance of the clocks, for paths from each position: (aircraft, links, links)."""
        by_terms = paths(position, to_geodetic(position)[2], receiver, self._roster.antennas).by_terms
        return self._joint.clocks.offsets_m2(receiver) + self._of_terms_m2(by_terms, receiver)

    def _wants_samples(self, now_s: float) -> bool:
        """A track's tie dates from its fourth newest clock. Fewer could not hold an error of their own together."""
        rows = self._joint.tracks.joint
        if now_s < self._kept_until_s or not rows.weakly_tied.any():
            return False
        admitted_s = np.append(self._joint.admitted_s, -np.inf)[rows.links.receiver[rows.weakly_tied]]
        tied_s = np.sort(admitted_s, axis=1)[:, :-FIXING_SITES].max(initial=0.0)
        return bool(now_s - self._sampled_s >= np.clip(self._sampled_s - tied_s, *SAMPLED_FOR_S))

    def _of_terms_m2(self, by_terms: Floats, receiver: Ints) -> Floats:
        total_m2 = np.zeros((*receiver.shape, receiver.shape[1]))
        patches, (label, place) = self._atlas.patches, np.full((2, self._roster.rows + 1), -1)
        for index, patch in enumerate(patches):
            label[patch.numbers], place[patch.numbers] = index, np.arange(len(patch))
        label[-1] = -1
        label, place = label[receiver], place[receiver]
        touches = np.zeros((len(patches) + 1, len(receiver)), bool)
        touches[label, np.arange(len(receiver))[:, None]] = True
        for index in np.flatnonzero(touches[:-1].any(axis=1)).tolist():
            _add_patch(total_m2, by_terms, label, place, touches[index], index, self._with_clocks[patches[index]])
        return total_m2


@kernel
def _add_patch(
    total_m2: Floats, by_terms: Floats, label: Ints, place: Ints, touches: Bools, patch: int, covariance: Floats
) -> None:
    """Add one patch's E Σ Eᵀ to the rows that it `touches`. Each path has a patch's `label`, and a `place` there."""
    through = np.empty(TERMS)
    for r in range(len(place)):
        for a in range(place.shape[1] * touches[r]):
            for b in range(a + 1 if label[r, a] == patch else 0):
                if label[r, b] != patch:
                    continue
                through[:], first = 0.0, TERMS * place[r, b]
                for k in range(TERMS):
                    line, share = covariance[TERMS * place[r, a] + k, first : first + TERMS], by_terms[r, a, k]
                    for m in range(TERMS):
                        through[m] += share * line[m]
                product_m2 = 0.0
                for m in range(TERMS):
                    product_m2 += through[m] * by_terms[r, b, m]
                total_m2[r, a, b] += product_m2
                total_m2[r, b, a] += product_m2 * (a != b)
