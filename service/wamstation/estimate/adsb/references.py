"""ADS-B aircraft as references, for the receivers that arrival times alone cannot calibrate.

A reference is a row of the joint filter that holds the errors of its claim (`models/claims.py`). It is apart from the
aircraft's track, so a claim reaches a position only by way of the clocks.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, apply, find, outer, totals
from wamstation.base.columns import column
from wamstation.base.geodesy import at_height, to_geodetic
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets, Sent
from wamstation.decode.aircraft import Claims
from wamstation.estimate.fitting.losses import CAUCHY
from wamstation.estimate.fitting.normal_points import Residuals
from wamstation.estimate.fitting.tdoa import GATE_SIGMAS, REFLECTED_M, PathVariance, Tdoa, eliminate_emission_time, gate
from wamstation.estimate.joint.clocks import FASTEST_WANDER_M_PER_S2, ClockPrediction, Clocks
from wamstation.estimate.joint.conditional import Conditional
from wamstation.estimate.joint.equations import JointEquations
from wamstation.estimate.joint.links import EMPTY
from wamstation.estimate.joint.shared import SharedEquations
from wamstation.estimate.models import claims as errors
from wamstation.estimate.models.altitude import BIAS_NOISE_M2_PER_S, LocalWeather, altitude_weight
from wamstation.estimate.models.kinematics import POSITION, UP, axes_at, level_and_vertical
from wamstation.estimate.models.ranging import linearise
from wamstation.estimate.receivers.quality import Quality
from wamstation.estimate.weather.field import Weather

# The state is the true position less the claim, the claim's latency, and the altimeter's bias.
_LATENCY, _ALTIMETER, _STATES = 3, 4, 5
# A claim stands at its pressure altitude. Its error upwards is left free enough to follow the weather.
HEIGHT_SIGMA_M, HEIGHT_NOISE_M2_PER_S = 500.0, 20.0
# GNSS height may be over the geoid or the ellipsoid. That error does not average out, so each bin's counts little.
GNSS_HEIGHT_SIGMA_M = 150.0
# Every frame serves, with the nearest claim carried to it for up to the first. A reference lapses after the second.
MOST_CLAIM_AGE_S, TIMEOUT_S = 3.0, 30.0
# A reference calibrates once this many of its sets have passed the gate. When this many in a row have not, it is
# distrusted for this long.
PROBATION_SETS, STRIKES, DISTRUST_S = 3, 6, 60.0
# Some claims come from inertial systems and stray by hundreds of metres, and some are dragged. A reference's variance
# factor is a mean over about this many receptions, and the second is usual.
FACTOR_MEMORY, USUAL_FACTOR = 10.0, 1.3
# One that is worse is let wander faster, by this power of the excess, until it tells the clocks almost nothing.
INFLATION_POWER, MOST_INFLATION = 4, 6.0
# A reference speaks for or against a clock for this long after its last set.
VOTE_S = 4.0
# A miss that is this much beyond what the fastest wander explains is the reference's own. The second is the wander of
# an ordinary crystal at its worst, in m²/s³.
WANDER_ALLOWANCE_M, BURST_WANDER = 300.0, 5.0


@dataclass
class Records(Table):
    address: Ints
    network: Ints
    position: Floats
    weather: LocalWeather
    heard_s: Floats
    distrusted_s: Floats
    passed: Floats
    strikes: Floats
    miss_m: Floats  # by how much its last refused set missed
    stale_m: Floats  # how much the survey has changed its paths since it began
    variance_factor: Floats  # its recent squared residuals over what was expected
    inflation: Floats  # how many times its errors are taken to exceed an honest claim's

    @staticmethod
    def new(address: Ints, network: Ints, position: Floats, weather: Weather, now_s: float) -> "Records":
        first = now_s, -np.inf, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0
        return Records(
            address, network, position, weather.at(position, now_s), *(np.full(len(address), each) for each in first)
        )


class References(PerReceiver):
    """Rows are in order of address."""

    _backed_s: Floats = column(-np.inf)  # when a trusted reference last agreed with each clock

    def __init__(self, roster: Roster, clocks: Clocks, quality: Quality, weather: Weather) -> None:
        super().__init__(roster)
        self._clocks, self._quality, self._weather = clocks, quality, weather
        self.joint = Conditional.new(np.zeros((0, _STATES)), np.zeros((0, _STATES, _STATES)))
        self.records = Records.new(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 3)), weather, 0.0)

    def __len__(self) -> int:
        return len(self.records)

    def keep(self, rows: Ints | Bools) -> None:
        self.records, self.joint = self.records.take(rows), self.joint.take(rows)

    def follow_networks(self, clocks: Clocks) -> None:
        self.joint.unlink(clocks.network[self.joint.links.receiver] < 0)
        self.records.network = self.joint.links.network(clocks.network)
        self.keep(self.records.network >= 0)

    def renew_weather(self, now_s: float) -> None:
        """Each altimeter's bias had taken up some of the change, and is left free to give it back."""
        weather, altitude_m = self._weather.at(self.records.position, now_s), to_geodetic(self.records.position)[2]
        change = np.zeros((len(self), _STATES))
        change[:, _ALTIMETER] = weather.height_m(altitude_m) - self.records.weather.height_m(altitude_m)
        self.joint.shift(0 * change, outer(change, change))
        self.records.weather = weather

    def note_change(self, change_m: Floats) -> None:
        """The survey has changed their paths. One that has absorbed the old error would hand it back to the clocks."""
        self.records.stale_m += change_m
        self.keep(self.records.stale_m < 2 * errors.GNSS_SIGMA_M)

    def trusted(self, now_s: float) -> Bools:
        return (self.records.distrusted_s < now_s - DISTRUST_S) & (self.records.passed >= PROBATION_SETS)

    def pardon(self, receiver: int) -> None:
        """The fault was this receiver's, not that of the references it hears."""
        linked = self.joint.links.to_any(receiver)
        self.records.strikes[linked], self.records.distrusted_s[linked] = 0.0, -np.inf

    def predict(self, clocks: ClockPrediction, now_s: float) -> None:
        """The level error is a Gauss-Markov process. The other states take random walks."""
        if not (alive := (self.records.heard_s > now_s - TIMEOUT_S) & self.joint.is_sound()).all():
            self.keep(alive)
        records, step_s, up = self.records, clocks.step_s, axes_at(self.records.position)[:, UP]
        records.inflation = np.maximum(records.inflation * np.exp(-step_s / DISTRUST_S), 1.0)
        fading = np.exp(-step_s / errors.GNSS_MEMORY_S)
        level_m2 = (1 - fading**2) * errors.GNSS_SIGMA_M**2 * records.inflation**INFLATION_POWER
        transition, noise = np.tile(np.eye(_STATES), (len(self), 1, 1)), np.zeros((len(self), _STATES, _STATES))
        transition[:, POSITION, POSITION] = level_and_vertical(up, fading, 1.0)
        noise[:, POSITION, POSITION] = level_and_vertical(up, level_m2, HEIGHT_NOISE_M2_PER_S * step_s)
        noise[:, _LATENCY, _LATENCY] = errors.LATENCY_NOISE_S2_PER_S * step_s
        noise[:, _ALTIMETER, _ALTIMETER] = BIAS_NOISE_M2_PER_S * step_s
        self.joint.predict(transition, noise, clocks, now_s)

    def update(
        self,
        sets: MessageSets,
        chosen: Ints,
        claims: Claims,
        variance: PathVariance,
        shared: SharedEquations,
        end_ns: int,
    ) -> list[Residuals]:
        """Calibrate by the chosen sets, each with its aircraft's claim. Notes the refusals and positions in `sets`."""
        several = np.flatnonzero(sets.sent.count[chosen] > 1)
        row = self._enlist(sets.sent.take(chosen[several]), claims.take(several), end_ns / NS_PER_S)
        weather = LocalWeather.join([self.records.weather, LocalWeather.unknown(1)])
        height_m = weather.take(find(self.records.address, sets.sent.address[chosen])).height_m(claims.altitude_m)
        sets.note_positions(chosen, at_height(claims.position, height_m), errors.CLAIM_SIGMA_M)
        several, row = several[row >= 0], row[row >= 0]
        if not len(row):
            return []
        residuals = self._measure(sets.take(chosen[several]), row, claims.take(several), variance, shared, end_ns)
        sets.note_refused(chosen[several], ~residuals.accepted)
        return [residuals]

    def follow(self, correction: Floats, weak: Bools, now_s: float) -> None:
        """Follow the clocks' correction. A `weak` clock that refuses more references than it accepts has wandered.

        That holds while the miss is no more than a crystal could have strayed since a reference last agreed with it.
        """
        self.joint.follow(correction, self._clocks)
        records, voting = self.records, self.joint.links.used_since(now_s - VOTE_S)
        row, link = np.nonzero(voting != EMPTY)
        receiver, against = voting[row, link], records.strikes[row] >= STRIKES
        backing = (records.strikes[row] == 0) & self.trusted(now_s)[row]
        self._backed_s[receiver[backing]] = records.heard_s[row[backing]]
        for each in np.unique(receiver[against & (weak & ~self._clocks.disciplined)[receiver]]).tolist():
            mine, gap_s = receiver == each, min(now_s - self._backed_s[each], DISTRUST_S)
            miss_m = records.miss_m[row[mine & against]].min()
            possible = miss_m < WANDER_ALLOWANCE_M + FASTEST_WANDER_M_PER_S2 * gap_s**2 / 2
            if possible and np.count_nonzero(mine & against) > np.count_nonzero(mine & backing):
                self._clocks.inflate(each, miss_m, miss_m / max(gap_s, VOTE_S))
                self._clocks.expect_wander(each, min(miss_m**2 / max(gap_s, VOTE_S) ** 3, BURST_WANDER))
                self.pardon(each)

    def _enlist(self, sent: Sent, claims: Claims, now_s: float) -> Ints:
        """The row of each of these sets, made if need be; -1 where the row serves another network."""
        if len(new := np.flatnonzero(find(self.records.address, sent.address) < 0)):
            new = new[np.unique(sent.address[new], return_index=True)[1]]
            mean, covariance = np.zeros((len(new), _STATES)), np.zeros((len(new), _STATES, _STATES))
            claim, altitude_m = claims.position[new], claims.altitude_m[new]
            records = Records.new(sent.address[new], sent.network[new], claim, self._weather, now_s)
            up = axes_at(claim)[:, UP]
            mean[:, POSITION] = up * (records.weather.height_m(altitude_m) - altitude_m)[:, None]
            mean[:, _LATENCY] = errors.LATENCY_MEAN_S
            covariance[:, POSITION, POSITION] = level_and_vertical(up, errors.GNSS_SIGMA_M**2, HEIGHT_SIGMA_M**2)
            covariance[:, _LATENCY, _LATENCY] = errors.LATENCY_SIGMA_S**2
            covariance[:, _ALTIMETER, _ALTIMETER] = records.weather.variance_m2(altitude_m)
            self.joint = Conditional.join([self.joint, self.joint.more(mean, covariance)])
            self.records = Records.join([self.records, records])
            self.keep(np.argsort(self.records.address))
        row = find(self.records.address, sent.address)
        return np.where(self.records.network[row] == sent.network, row, -1)

    def _measure(
        self, sets: MessageSets, row: Ints, claims: Claims, variance: PathVariance, shared: SharedEquations, end_ns: int
    ) -> Residuals:
        """Gate sets against claim + error + velocity × latency, and calibrate by those that pass."""
        joint, records, receiver, now_s = self.joint, self.records, sets.heard.receiver, end_ns / NS_PER_S
        basis = np.zeros((len(sets), 3, _STATES))
        basis[:, :, POSITION], basis[:, :, _LATENCY] = np.eye(3), claims.velocity
        position = claims.position + apply(basis, joint.mean[row])
        position_m2 = basis @ joint.covariance[row] @ basis.mT + joint.from_shared_m2[row]
        records.position[row], records.heard_s[row] = position, now_s

        model = linearise(sets, position, to_geodetic(position)[2], self._roster.antennas, position_m2)
        range_rate = np.einsum("ij,ij->i", model.by_position, claims.velocity[sets.set_of])
        noise_m2 = variance.random_m2[receiver] + errors.frame_m2(range_rate, claims.age_s[sets.set_of])
        noise_m2 += variance.reflected(sets, position) * REFLECTED_M**2
        total_m2 = noise_m2 + variance.systematic_m2[receiver]
        accepted = gate(sets.sent.count, model.residual_m, model.by_position, total_m2, position_m2)
        self._note_verdicts(sets, row, accepted, model.residual_m, now_s)
        self._note_misfits(sets, row, model.residual_m, noise_m2 + self._clocks.offset_m2[receiver], now_s)

        link = joint.link(sets, row, np.ones(len(receiver), bool), now_s)
        weight = accepted * (link != EMPTY) / (noise_m2 * records.inflation[row][sets.set_of])
        age_s, trusted = (sets.sent.time_ns - end_ns) / NS_PER_S, self.trusted(now_s)
        measured = JointEquations.of(Tdoa.of(sets, row, basis, model, weight), age_s, link, joint.links)
        self._add_heights(measured, row, claims)
        joint.update(measured, trusted & (records.strikes == 0), shared)
        source = -sets.sent.address * trusted[row]
        return Residuals(sets, source, sets.sent.address, position, claims.velocity, model.residual_m, accepted)

    def _add_heights(self, measured: JointEquations, row: Ints, claims: Claims) -> None:
        """The upward error is the weather's and the altimeter's. GNSS height less altitude measures it too."""
        joint, rows = self.joint, len(self)
        altitude_m, gnss_excess_m = np.zeros(rows), np.full(rows, np.nan)
        altitude_m[row], gnss_excess_m[row] = claims.altitude_m, claims.gnss_excess_m
        up = axes_at(self.records.position)[:, UP]
        jacobian = np.column_stack([up, np.zeros(rows), np.full(rows, -1.0)])
        upwards_m = (up * joint.mean[:, POSITION]).sum(1)
        residual_m = self.records.weather.height_m(altitude_m) - altitude_m + joint.mean[:, _ALTIMETER] - upwards_m
        weight = altitude_weight(residual_m, (apply(joint.covariance, jacobian) * jacobian).sum(axis=1))
        measured.own.add_measurement(jacobian, residual_m, weight * (np.bincount(row, minlength=rows) > 0))
        residual_m = np.nan_to_num(gnss_excess_m - upwards_m)
        weight = (
            np.isfinite(gnss_excess_m) * CAUCHY.weight((residual_m / GNSS_HEIGHT_SIGMA_M) ** 2) / GNSS_HEIGHT_SIGMA_M**2
        )
        measured.own.add_measurement(up, residual_m, weight)

    def _note_verdicts(self, sets: MessageSets, row: Ints, accepted: Bools, residual_m: Floats, now_s: float) -> None:
        records, refused = self.records, totals(sets.set_of, accepted, len(sets)) < sets.sent.count
        # A claim cannot outvote GPS: where all of a set's clocks are disciplined, a refusal is the claim's fault.
        free = totals(sets.set_of, ~self._clocks.disciplined[sets.heard.receiver], len(sets)) > 0
        self._quality.note_verdicts(sets, accepted, free | ~refused)
        passed, failed = totals(row, ~refused, len(self)), totals(row, refused, len(self))
        records.passed += passed
        records.strikes = np.where(passed > 0, 0.0, records.strikes) + failed
        records.distrusted_s[(records.strikes >= STRIKES) & (failed > 0)] = now_s
        spread_m = np.maximum.reduceat(residual_m, sets.start) - np.minimum.reduceat(residual_m, sets.start)
        records.miss_m[row[refused]] = spread_m[refused]

    def _note_misfits(
        self, sets: MessageSets, row: Ints, residual_m: Floats, variance_m2: Floats, now_s: float
    ) -> None:
        """Inflate the errors of one that fits worse than the median. When all fit badly, the clocks have moved."""
        records = self.records
        squares = eliminate_emission_time(residual_m, 1 / variance_m2, sets.set_of) ** 2 / variance_m2
        total = FACTOR_MEMORY * records.variance_factor + totals(
            row[sets.set_of], np.minimum(squares, GATE_SIGMAS**2), len(self)
        )
        freedom = FACTOR_MEMORY + totals(row, sets.sent.count - 1, len(self))
        records.variance_factor = np.where(records.passed > PROBATION_SETS, total / freedom, 1.0)
        factors = np.sort(records.variance_factor[records.heard_s > now_s - VOTE_S])
        usual = max(factors[(len(factors) - 1) // 2], USUAL_FACTOR)
        records.inflation = np.maximum(records.inflation, np.minimum(records.variance_factor / usual, MOST_INFLATION))
