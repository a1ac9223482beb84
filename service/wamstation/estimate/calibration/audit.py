"""Holds a running network's calibration against every other that fits its last seconds."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, find
from wamstation.base.columns import column
from wamstation.base.geodesy import length
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.estimate.adsb.grade import FEWEST_AIRCRAFT
from wamstation.estimate.calibration.attempt import SPAN_S, Calibrator
from wamstation.estimate.calibration.search import SAME_M, SMALL_NETWORK
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.receivers.history import History

# Each audit that finds nothing makes the next rest this many times as long, up to the limit.
REST_GROWTH, LONGEST_REST_S = 3.0, 600.0


class Audit(PerReceiver):
    """Only of small networks. In a large one a wrong clock or site is outvoted."""

    contested: Bools = column(False)  # ADS-B fits another calibration, and the station is not to use it
    _borne_out: Bools = column(False)  # by claims. If those later fit another calibration, it is they that have changed
    _due_s: Floats = column(np.inf)
    _rest_s: Floats = column(SPAN_S)

    def __init__(self, roster: Roster, calibrator: Calibrator, joint: JointFilter, history: History) -> None:
        super().__init__(roster)
        self._calibrator, self._joint, self._history = calibrator, joint, history
        self._claims_far = False

    def begin(self, receivers: Ints, now_s: float) -> None:
        self._due_s[receivers], self._rest_s[receivers], self.contested[receivers] = now_s + SPAN_S, SPAN_S, False
        self._borne_out[receivers] = False

    def note_claims(self, far: bool) -> None:
        """Most claims are `far` from their tracks, or are not. The fault may be ours, so the audit is due at once."""
        if far and not self._claims_far:
            self._due_s[:], self._rest_s[:] = -np.inf, SPAN_S / REST_GROWTH
        self._claims_far = far
        self.contested &= far

    def refuted(self, now_ns: int) -> list[int]:
        """Audit the networks that are due, and return those whose calibration cannot stand."""
        now_s, refuted = now_ns / NS_PER_S, []
        for network, members in self._joint.clocks.members.items():
            if not FIXING_SITES <= len(members) <= SMALL_NETWORK or self._due_s[members].min() > now_s:
                continue
            self._rest_s[members] = rest_s = min(REST_GROWTH * self._rest_s[members].min(), LONGEST_REST_S)
            self._due_s[members] = now_s + rest_s
            use_adsb, open_to_claims = self._calibrator.tracking.use_adsb, not self._borne_out[members].all()
            if self._is_refuted(members, use_adsb and open_to_claims, now_ns):
                refuted.append(network)
            elif self._claims_far and open_to_claims and not use_adsb:
                self.contested[members] = self._is_refuted(members, True, now_ns)
        return refuted

    def _is_refuted(self, members: Ints, with_claims: bool, now_ns: int) -> bool:
        """By a calibration that rules ours out, and that puts most aircraft elsewhere."""
        joint, quality = self._joint, self._joint.quality
        sound = np.isin(np.arange(self.rows), members) & ~quality.kept_out & (quality.sectors.delay_m == 0)
        sets = self._history.heard_by(sound)
        attempt = self._calibrator.attempt(sets, joint.clocks.disciplined, True, with_claims, now_ns)
        if not attempt or not attempt.beats_chance():
            return False
        if attempt.allows_ours():
            claims = np.count_nonzero(np.isfinite(attempt.sky.claim_sigma_m))
            self._borne_out[members] |= len(attempt.answers) == 1 and claims >= FEWEST_AIRCRAFT and not self._claims_far
            return False
        row = find(joint.tracks.life.address, attempt.sky.traces.address)
        age_s = np.full(np.count_nonzero(row >= 0), (attempt.time_ns - now_ns) / NS_PER_S)
        tracked = joint.tracks.position_at(row[row >= 0], age_s)
        agreeing = length(tracked - attempt.answers[0].estimate.position[0, row >= 0]) < SAME_M
        return bool(2 * agreeing.sum() < len(row))
