"""ADS-B aircraft as references, for the receivers that arrival times alone cannot calibrate.

A beacon's row holds the error of its claim. It is apart from the aircraft's track, so no claim enters a position.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, apply, find, outer, totals
from wamstation.base.columns import column
from wamstation.base.geodesy import length, local_axes, to_geodetic
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets, Sent
from wamstation.decode.aircraft import Claims
from wamstation.estimate.joint.altitude import (
    BIAS_NOISE,
    BIAS_SIGMA_M,
    add_altitude,
    add_measurement,
    altitude_weight,
)
from wamstation.estimate.joint.clocks import FASTEST_WANDER_M_PER_S2, ClockPrediction, Clocks
from wamstation.estimate.joint.conditional import Conditional
from wamstation.estimate.joint.information import Blocks, Geometry, joint_blocks
from wamstation.estimate.joint.measurement import Residuals, centre_on_emission, gate, linearise
from wamstation.estimate.joint.shared import SharedInformation
from wamstation.estimate.receivers.quality import Quality

# A row is the true position less the claim, the claim's latency, and the bias of the pressure altitude.
_STATES, _LATENCY, _BIAS = 5, 3, 4
# DO-260B allows a latency of -0.2 to 0.4 s. The rest of a claim's error is GNSS's, and fades in minutes.
LATENCY_MEAN_S, LATENCY_SIGMA_S = 0.05, 0.15
LATENCY_NOISE = 1e-5  # s²/s
HORIZONTAL_SIGMA_M = 8.0
ERROR_MEMORY_S = 300.0
HEIGHT_SIGMA_M, HEIGHT_NOISE = 500.0, 20.0  # free enough to follow the altitude measurement
# From frame to frame a claim is rounded to 5 m, and its latency varies by this much.
ROUNDING_M, JITTER_S = 5.0, 0.04
# Every frame serves, with the nearest claim carried to its time. That is this much less sure for each second.
CARRIED_M_PER_S, MOST_CLAIM_AGE_S = 15.0, 3.0
# What a claim is good to, for a receiver that joins by it.
POSITION_SIGMA_M = 80.0
TIMEOUT_S = 30.0
# A beacon begins again once the survey has changed its paths by about its own error.
MOST_STALE_M = 2 * HORIZONTAL_SIGMA_M
# A beacon calibrates once this many of its sets have passed the gate, and stops when this many in a row have not.
PROBATION_SETS = 3
STRIKES = 6
DISTRUST_S = 60.0
# Some claims come from inertial systems and stray by hundreds of metres, and some are dragged. A beacon's misfit is
# a mean over about this many receptions, none counting for more than the gate's own limit.
MISFIT_MEMORY, MOST_SCORE, USUAL_MISFIT = 10.0, 15.0, 1.3
# Its error is then let wander faster, by this power of its excess misfit, until it tells the clocks almost nothing.
LOOSENESS_POWER, MOST_LOOSENESS = 4, 6.0
# A beacon speaks for or against a clock for this long after its last set.
VOTE_S = 4.0
# A miss that is this much beyond what the fastest wander explains is the beacon's own.
WANDER_ALLOWANCE_M = 300.0
# GNSS height may be over the geoid or the ellipsoid. That error does not average out, so each bin's counts little.
GNSS_HEIGHT_SIGMA_M = 150.0


@dataclass
class Records(Table):
    address: Ints
    network: Ints
    heard_s: Floats
    passed: Floats
    strikes: Floats
    distrusted_s: Floats
    misfit: Floats  # its recent squared residuals over what was expected
    looseness: Floats  # how many times its errors are taken to exceed an honest beacon's
    miss_m: Floats  # by how much its last refused set missed
    up: Floats
    position: Floats
    stale_m: Floats  # how much the survey has changed its paths since it began


class Beacons(PerReceiver):
    """Rows are in order of address."""

    _backed_s: Floats = column(-np.inf)  # when a trusted beacon last agreed with each clock

    def __init__(self, roster: Roster, clocks: Clocks, quality: Quality) -> None:
        super().__init__(roster)
        self._clocks, self._quality = clocks, quality
        self.joint = Conditional.new(np.zeros((0, _STATES)), np.zeros((0, _STATES, _STATES)))
        self.records = _new_records(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 3)), 0.0)

    def __len__(self) -> int:
        return len(self.records)

    def keep(self, rows: Ints | Bools) -> None:
        self.records, self.joint = self.records.take(rows), self.joint.take(rows)

    def note_change(self, change_m: Floats) -> None:
        """A beacon has taken the old error in its paths for its own, and would hand it back to the clocks."""
        self.records.stale_m += change_m
        self.keep(self.records.stale_m < MOST_STALE_M)

    def trusted(self, now_s: float) -> Bools:
        return (self.records.distrusted_s < now_s - DISTRUST_S) & (self.records.passed >= PROBATION_SETS)

    def predict(self, clocks: ClockPrediction, now_s: float) -> None:
        alive = (self.records.heard_s > now_s - TIMEOUT_S) & self.joint.is_sound()
        if not alive.all():
            self.keep(alive)
        fading = np.exp(-clocks.step_s / ERROR_MEMORY_S)
        vertical = outer(self.records.up, self.records.up)
        transition, noise = np.tile(np.eye(_STATES), (len(self), 1, 1)), np.zeros((len(self), _STATES, _STATES))
        transition[:, :3, :3] = fading * np.eye(3) + (1 - fading) * vertical
        noise[:, :3, :3] = (1 - fading**2) * HORIZONTAL_SIGMA_M**2 * (np.eye(3) - vertical)
        self.records.looseness = np.maximum(self.records.looseness * np.exp(-clocks.step_s / DISTRUST_S), 1.0)
        noise *= self.records.looseness[:, None, None] ** LOOSENESS_POWER
        noise[:, :3, :3] += HEIGHT_NOISE * clocks.step_s * vertical
        noise[:, _LATENCY, _LATENCY] = LATENCY_NOISE * clocks.step_s
        noise[:, _BIAS, _BIAS] = BIAS_NOISE * clocks.step_s
        self.joint.predict(transition, noise, clocks, now_s)

    def update(
        self, sets: MessageSets, chosen: Ints, claims: Claims, shared: SharedInformation, end_ns: int
    ) -> Residuals | None:
        """Calibrate by the chosen sets, each with its aircraft's claim. Notes the verdicts and positions in `sets`."""
        excess_m = self._clocks.height_m(claims.altitude_m) - claims.altitude_m
        sets.sent.position[chosen] = claims.position * (1 + excess_m / length(claims.position))[:, None]
        sets.sent.sigma_m[chosen] = POSITION_SIGMA_M
        several = np.flatnonzero(sets.sent.count[chosen] > 1)
        row = self._enlist(sets.sent.take(chosen[several]), claims.position[several], end_ns / NS_PER_S)
        several, row = several[row >= 0], row[row >= 0]
        if not len(row):
            return None
        measured = sets.take(chosen[several])
        seen = self._measure(measured, row, claims.take(several), shared, end_ns)
        refused = ~seen.accepted
        sets.heard.refused[sets.receptions_of(chosen[several])] |= refused
        # A claim that GPS clocks refuse is false, and no witness for any other clock.
        against = totals(measured.set_of, refused & self._clocks.disciplined[measured.heard.receiver], len(row))
        sets.sent.sigma_m[chosen[several[against > 1]]] = np.inf
        return seen

    def _enlist(self, sent: Sent, claim: Floats, now_s: float) -> Ints:
        """The row of each of these sets, made if need be; -1 where the row serves another network."""
        new = np.flatnonzero(find(self.records.address, sent.address) < 0)
        if len(new):
            new = new[np.unique(sent.address[new], return_index=True)[1]]
            up = local_axes(*to_geodetic(claim[new])[:2])[:, 2]
            mean, covariance = np.zeros((len(new), _STATES)), np.zeros((len(new), _STATES, _STATES))
            mean[:, :3], mean[:, _LATENCY] = sent.position[new] - claim[new], LATENCY_MEAN_S
            covariance[:, :3, :3] = HORIZONTAL_SIGMA_M**2 * np.eye(3) + HEIGHT_SIGMA_M**2 * outer(up, up)
            covariance[:, _LATENCY, _LATENCY], covariance[:, _BIAS, _BIAS] = LATENCY_SIGMA_S**2, BIAS_SIGMA_M**2
            self.joint = self.joint.with_more(mean, covariance)
            self.records = Records.join([self.records, _new_records(sent.address[new], sent.network[new], up, now_s)])
            self.keep(np.argsort(self.records.address))
        row = find(self.records.address, sent.address)
        return np.where(self.records.network[row] == sent.network, row, -1)

    def _measure(
        self, sets: MessageSets, row: Ints, claims: Claims, shared: SharedInformation, end_ns: int
    ) -> Residuals:
        """Gate sets against their claims, and calibrate by those that pass."""
        joint, now_s = self.joint, end_ns / NS_PER_S
        basis = np.zeros((len(sets), 3, _STATES))
        basis[:, :, :3], basis[:, :, _LATENCY] = np.eye(3), claims.velocity
        position = claims.position + apply(basis, joint.mean[row])
        position_m2 = basis @ joint.covariance[row] @ basis.mT + joint.from_shared_m2[row]
        lat, lon, height_m = to_geodetic(position)
        self.records.up[row], self.records.heard_s[row] = local_axes(lat, lon)[:, 2], now_s
        self.records.position[row] = position

        each, receiver = np.arange(len(sets)), sets.heard.receiver
        fit = linearise(sets, position, height_m, position_m2, each, self._roster)
        jitter_m = JITTER_S * np.einsum("ij,ij->i", fit.direction, claims.velocity[sets.set_of])
        carried_m = (ROUNDING_M + CARRIED_M_PER_S * abs(claims.age_s))[sets.set_of]
        noise_m2 = self._quality.variance_m2()[receiver] + carried_m**2 + jitter_m**2
        doubt_m2 = noise_m2 + self._clocks.variance[receiver, 0]
        accepted = gate(
            sets.sent.count,
            each,
            fit.residual_m,
            fit.direction,
            doubt_m2 + self._quality.doubt_m2[receiver],
            position_m2,
        )
        self._note_verdicts(sets, row, accepted, fit.residual_m, now_s)

        self._note_misfits(sets, row, fit.residual_m, doubt_m2, now_s)
        noise_m2 = noise_m2 * self.records.looseness[row][sets.set_of]

        informs = self.trusted(now_s) & (self.records.strikes == 0)
        geometry = Geometry(row, (sets.sent.time_ns - end_ns) / NS_PER_S, basis)
        joint.link(sets, row, np.ones(len(receiver), bool), now_s)
        blocks = joint_blocks(sets, geometry, fit, accepted / noise_m2, joint.links)
        self._add_heights(blocks, row, claims)
        joint.update(blocks, informs, shared)
        source = -sets.sent.address * self.trusted(now_s)[row]
        return Residuals(sets, source, sets.sent.address, position, claims.velocity, fit.residual_m, accepted)

    def _add_heights(self, blocks: Blocks, row: Ints, claims: Claims) -> None:
        """A claim stands at its pressure altitude, so its upward error is the weather's, which GNSS also measures."""
        joint, rows = self.joint, len(self)
        altitude_m, gnss_excess_m = np.zeros(rows), np.full(rows, np.nan)
        altitude_m[row], gnss_excess_m[row] = claims.altitude_m, claims.gnss_excess_m
        jacobian = np.column_stack([self.records.up, np.zeros(rows), np.full(rows, -1.0)])
        residual_m = self._clocks.height_m(altitude_m) - altitude_m - (jacobian * joint.mean).sum(axis=1)
        weight = altitude_weight(np.bincount(row, minlength=rows) > 0, residual_m, jacobian, joint.covariance)
        add_altitude(blocks, jacobian, altitude_m, residual_m, weight)
        jacobian[:, _BIAS] = 0.0
        residual_m = np.nan_to_num(gnss_excess_m - (jacobian * joint.mean).sum(axis=1))
        weight = np.isfinite(gnss_excess_m) / (GNSS_HEIGHT_SIGMA_M**2 + residual_m**2)
        add_measurement(blocks, jacobian, residual_m, weight)

    def _note_verdicts(self, sets: MessageSets, row: Ints, accepted: Bools, residual_m: Floats, now_s: float) -> None:
        records = self.records
        refused = totals(sets.set_of, accepted, len(sets)) < sets.sent.count
        # A claim cannot outvote GPS: where all of a set's clocks are disciplined, a refusal is the claim's fault.
        free = totals(sets.set_of, ~self._clocks.disciplined[sets.heard.receiver], len(sets)) > 0
        self._quality.note_verdicts(sets, accepted, free | ~refused)
        passed, failed = totals(row, ~refused, len(self)), totals(row, refused, len(self))
        records.passed += passed
        records.strikes = np.where(passed > 0, 0.0, records.strikes) + failed
        records.distrusted_s[(records.strikes >= STRIKES) & (failed > 0)] = now_s
        spread_m = np.maximum.reduceat(residual_m, sets.start) - np.minimum.reduceat(residual_m, sets.start)
        records.miss_m[row[refused]] = spread_m[refused]

    def _note_misfits(self, sets: MessageSets, row: Ints, residual_m: Floats, doubt_m2: Floats, now_s: float) -> None:
        """Loosen a beacon that fits worse than its fellows. When all fit badly, it is the clocks that have moved."""
        records = self.records
        score = np.minimum(centre_on_emission(residual_m, 1 / doubt_m2, sets.set_of) ** 2 / doubt_m2, MOST_SCORE)
        freedom = totals(row, sets.sent.count - 1, len(self))
        total = MISFIT_MEMORY * records.misfit + totals(row[sets.set_of], score, len(self))
        records.misfit = np.where(records.passed > PROBATION_SETS, total / (MISFIT_MEMORY + freedom), 1.0)
        fellows = np.sort(records.misfit[records.heard_s > now_s - VOTE_S])
        usual = max(fellows[(len(fellows) - 1) // 2], USUAL_MISFIT)
        records.looseness = np.maximum(records.looseness, np.minimum(records.misfit / usual, MOST_LOOSENESS))

    def outvoted(self, now_s: float) -> dict[int, tuple[float, float]]:
        """The receivers that refuse more beacons than they accept, by no more than a crystal could have strayed.

        Gives the miss of each, and the time over which it may have grown.
        """
        records, joint = self.records, self.joint
        voting = (joint.linked_s[:, 1:] > now_s - VOTE_S) & (records.heard_s > now_s - VOTE_S)[:, None]
        row, link = np.nonzero(voting)
        receiver, against = joint.links[row, link + 1] - 1, records.strikes[row] >= STRIKES
        backing = (records.strikes[row] == 0) & self.trusted(now_s)[row]
        self._backed_s[receiver[backing]] = records.heard_s[row[backing]]
        found = {}
        for each in np.unique(receiver[against]).tolist():
            mine = receiver == each
            miss_m, gap_s = records.miss_m[row[mine & against]].min(), min(now_s - self._backed_s[each], DISTRUST_S)
            possible = miss_m < WANDER_ALLOWANCE_M + FASTEST_WANDER_M_PER_S2 * gap_s**2 / 2
            if possible and np.count_nonzero(mine & against) > np.count_nonzero(mine & backing):
                found[each] = float(miss_m), max(float(gap_s), VOTE_S)
        return found

    def pardon(self, receiver: int) -> None:
        """The fault was this receiver's, not that of the beacons it hears."""
        linked = (self.joint.links == receiver + 1).any(axis=1)
        self.records.strikes[linked], self.records.distrusted_s[linked] = 0.0, -np.inf


def _new_records(address: Ints, network: Ints, up: Floats, now_s: float) -> Records:
    count = len(address)
    return Records(
        address=address,
        network=network,
        heard_s=np.full(count, now_s),
        passed=np.zeros(count),
        strikes=np.zeros(count),
        distrusted_s=np.full(count, -np.inf),
        misfit=np.ones(count),
        looseness=np.ones(count),
        miss_m=np.zeros(count),
        up=up,
        stale_m=np.zeros(count),
        position=np.zeros((count, 3)),
    )
