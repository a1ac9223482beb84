"""The located aircraft: their rows in the joint filter, their manoeuvre filters and their records."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, find, outer, totals
from wamstation.base.geodesy import length, local_axes, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import TWIN
from wamstation.estimate.joint.altitude import ALTITUDE_TIMEOUT_S, BIAS_NOISE, BIAS_SIGMA_M
from wamstation.estimate.joint.clocks import ClockPrediction, walk_noise
from wamstation.estimate.joint.conditional import Conditional
from wamstation.estimate.joint.measurement import centre_on_emission, linearise
from wamstation.estimate.tracks.motion import SNAPPING, STRAIGHT, Motion
from wamstation.estimate.tracks.testimony import Testimony

# A row is position, velocity and the bias of the pressure altitude.
STATES, BIAS = 7, 6
# White acceleration of the joint filter's constant-velocity model, in m²/s³. The IMM says which one applies.
STRAIGHT_NOISE, MANOEUVRE_NOISE, VERTICAL_NOISE = 0.5, 25.0, 0.5
# The same while a hard manoeuvre begins; and this share of a hard turn's acceleration is taken to be unforeseen.
SNAP_NOISE, HARD_SHARE = 1500.0, 0.4
# No airliner pulls more than this.
GENTLE_M_PER_S2 = 5.0
# Fixing a position takes three sites, heard within this time of each other.
FIX_SPAN_S = 4.0
# A track is judged by its refusals over about this time.
MISFIT_MEMORY_S = 4.0
# A mixture of modes has heavier tails than the Gaussian that r95 is worked out for, most of all as a turn begins.
TAIL_ALLOWANCE = 1.1
# A mirror image is ruled out when the aircraft is e^6 = 400 times as likely.
SURE_ODDS = 6.0
# The network of a row whose own has gone. No set is of it.
ORPHANED = -2
# The receivers that a track is linked to. Each hears some of its frames, so a frame has about a dozen.
SEATS = 20
# More tracks than this for one address mean that something else is wrong.
MOST_TRACKS_AN_ADDRESS = 3


@dataclass
class Records(Table):
    address: Ints
    track_id: Ints
    network: Ints
    born_s: Floats
    updated_s: Floats  # by any accepted set
    fixed_s: Floats  # by three sites
    altitude_m: Floats  # the last pressure altitude among its own sets
    altitude_s: Floats
    refuted: Bools  # arrival times rule that altitude out
    places: Ints  # that it has been heard from lately
    fitted: Floats  # recent receptions beyond the first of each set: accepted
    unfitted: Floats  # and refused, in sets that were partly accepted
    updates: Ints
    confirmed: Bools
    odds: Floats  # the logarithm of those that it is the aircraft, and not its mirror image
    weighed: Bools  # against its mirror, by a sighting
    exposed: Bools  # it has, or may have, a mirror that nearly fits
    near_s: Floats  # last close to its mirror
    owed_m2: Floats  # east and north, to the antennas' doubt
    owed_places: Ints  # for which that was worked out, or -1
    seats: Ints  # the most receivers that it is linked to
    election_s: Floats  # of its next panel

    def has_altitude(self, now_s: float) -> Bools:
        return (self.altitude_s > now_s - ALTITUDE_TIMEOUT_S) & ~self.refuted

    def is_sure(self) -> Bools:
        return self.confirmed & (self.odds >= SURE_ODDS)


class Tracks:
    """Rows are in order of address."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._started = 0
        self.records = self._new_records(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), 0.0)
        self.joint = Conditional.new(np.zeros((0, STATES)), np.zeros((0, STATES, STATES)))
        self.motion = Motion.new(np.zeros((0, 6)), np.zeros((0, 6, 6)), np.zeros((0, 3)))
        self.testimony = Testimony.new(0)
        self.up = np.zeros((0, 3))

    def __len__(self) -> int:
        return len(self.records)

    def start(self, address: Ints, network: Ints, mean: Floats, covariance: Floats, odds: Floats, now_s: float) -> None:
        joint_mean, joint_covariance = np.pad(mean, ((0, 0), (0, 1))), np.pad(covariance, ((0, 0), (0, 1), (0, 1)))
        joint_covariance[:, BIAS, BIAS] = BIAS_SIGMA_M**2
        up = local_axes(*to_geodetic(mean[:, :3])[:2])[:, 2]
        self.records = Records.join([self.records, self._new_records(address, network, odds, now_s)])
        self.joint = self.joint.with_more(joint_mean, joint_covariance)
        self.motion = Motion.join([self.motion, Motion.new(mean, covariance, up)])
        self.testimony = Testimony.join([self.testimony, Testimony.new(len(address))])
        self.up = np.concatenate([self.up, up])
        self.keep(np.argsort(self.records.address, kind="stable"))

    def keep(self, rows: Ints | Bools) -> None:
        self.records, self.joint, self.motion = self.records.take(rows), self.joint.take(rows), self.motion.take(rows)
        self.testimony, self.up = self.testimony.take(rows), self.up[rows]

    def twins(self) -> Ints:
        """For each track, how many older ones have its address."""
        twin: Ints = np.arange(len(self)) - np.searchsorted(self.records.address, self.records.address)
        return twin

    def keys(self) -> Ints:
        """Each track's row key in the traffic."""
        return self.records.address + TWIN * self.twins()

    def relocate(self, row: Ints, position: Floats, covariance: Floats) -> None:
        """Put these tracks somewhere else, with this doubt in position and velocity."""
        mean = np.hstack([position, self.joint.mean[row, 3:6]])
        self.joint.mean[row], self.joint.gain[row] = np.pad(mean, ((0, 0), (0, 1))), 0.0
        self.joint.covariance[row] = np.pad(covariance, (0, 1)) + np.diag([0.0] * BIAS + [BIAS_SIGMA_M**2])
        fresh = Motion.new(mean, np.tile(covariance, (len(row), 1, 1)), self.up[row])
        self.motion.weight[row], self.motion.mean[row] = fresh.weight, fresh.mean
        self.motion.covariance[row], self.records.owed_places[row] = fresh.covariance, -1

    def predict(self, clocks: ClockPrediction, now_s: float) -> None:
        step_s = clocks.step_s
        transition = np.eye(STATES)
        transition[:3, 3:6] = step_s * np.eye(3)
        # A hard turn is foreseen by the IMM, or the constant-velocity model would lose it.
        acceleration = self.motion.mixture_mean()[:, 6:]
        hard = acceleration * np.clip(length(acceleration) / GENTLE_M_PER_S2 - 1, 0.0, 1.0)[:, None]
        self.joint.mean[:, :6] += np.hstack([-hard * step_s**2 / 2, hard * step_s])
        weight = self.motion.weight[:, :, None, None]
        horizontal = STRAIGHT_NOISE + MANOEUVRE_NOISE * (1 - weight[:, STRAIGHT]) + SNAP_NOISE * weight[:, SNAPPING]
        horizontal += (HARD_SHARE * length(hard))[:, None, None] ** 2
        density = horizontal * np.eye(3) + (VERTICAL_NOISE - horizontal) * outer(self.up, self.up)
        noise = np.zeros((len(self), STATES, STATES))
        noise[:, :6, :6] = (walk_noise(step_s)[:, None, :, None] * density[:, None, :, None]).reshape(-1, 6, 6)
        noise[:, BIAS, BIAS] = BIAS_NOISE * step_s
        self.joint.predict(transition, noise, clocks, now_s)
        self.motion.predict(step_s, self.up)

    def shift(self, step_m: Floats, doubt: float) -> None:
        """Move each track, allowing for the step being wrong by this share."""
        self.joint.mean[:, :3] += step_m
        self.motion.mean[:, :, :3] += step_m[:, None]
        spread_m2 = doubt**2 * outer(step_m, step_m)
        self.joint.covariance[:, :3, :3] += spread_m2
        self.motion.covariance[:, :, :3, :3] += spread_m2[:, None]

    def assign(self, sets: MessageSets, end_ns: int) -> Ints:
        """The row that each set belongs to, or -1. Where tracks share an address, the one that fits it best."""
        address = self.records.address
        row = find(address, sets.sent.address)
        for first in np.flatnonzero(address[1:] == address[:-1]):
            mine = np.flatnonzero(sets.sent.address == address[first])
            if len(mine):
                contested = sets.take(mine)
                rival_m = self._misfit(contested, np.full(len(mine), first + 1), end_ns)
                row[mine[rival_m < self._misfit(contested, row[mine], end_ns)]] = first + 1
        return np.where((row >= 0) & (np.append(self.records.network, 0)[row] == sets.sent.network), row, -1)

    def crowded(self) -> Ints:
        """The addresses that have as many tracks as one may."""
        address, more = self.records.address, MOST_TRACKS_AN_ADDRESS - 1
        crowded: Ints = address[more:][address[more:] == address[:-more]]
        return crowded

    def position_at(self, row: Ints, age_s: Floats) -> Floats:
        state = self.joint.mean[row]
        return state[:, :3] + state[:, 3:6] * age_s[:, None]

    def estimates(self) -> tuple[Floats, Floats]:
        """The best state of each aircraft, and the covariance of its position with all causes of doubt included."""
        mean, covariance_m2 = self.motion.combined()
        # Only the joint filter can tell a climb from a new estimate of the weather.
        mean[:, 3:6] += self.up * ((self.joint.mean[:, 3:6] - mean[:, 3:6]) * self.up).sum(axis=1, keepdims=True)
        with_bias = self.joint.covariance[:, :3, BIAS]
        from_bias_m2 = outer(with_bias, with_bias) / self.joint.covariance[:, BIAS, BIAS, None, None]
        return mean, TAIL_ALLOWANCE * covariance_m2 + self.joint.from_shared_m2 + from_bias_m2

    def _misfit(self, sets: MessageSets, row: Ints, end_ns: int) -> Floats:
        height_m = to_geodetic(self.joint.mean[:, :3])[2]
        position = self.position_at(row, (sets.sent.time_ns - end_ns) / NS_PER_S)
        residual_m = linearise(sets, position, height_m, self.joint.position_m2, row, self._roster).residual_m
        apart_m = abs(centre_on_emission(residual_m, np.ones(len(residual_m)), sets.set_of))
        misfit_m = totals(sets.set_of, apart_m, len(sets)) + np.nan_to_num(abs(sets.sent.altitude_m - height_m[row]))
        return np.where(self.records.network[row] == sets.sent.network, misfit_m, np.inf)

    def note_verdicts(self, row: Ints, count: Ints, kept: Floats, now_s: float) -> None:
        """Of the `count` receptions in each set, the gate has `kept` so many."""
        records, rows = self.records, len(self)
        fitted = totals(row, np.maximum(kept - 1, 0), rows)
        updated = fitted > 0
        fading = np.exp((records.updated_s - now_s) * updated / MISFIT_MEMORY_S)
        records.fitted = records.fitted * fading + fitted
        records.unfitted = records.unfitted * fading + totals(row, (count - kept) * (kept > 0), rows)
        records.updated_s[updated] = now_s
        records.updates += updated

        links = self.joint.links[:, 1:]
        place = np.where(self.joint.linked_s[:, 1:] > now_s - FIX_SPAN_S, self._roster.place[links - 1], -1)
        place.sort(axis=1)
        self.records.places = (np.diff(place, axis=1, prepend=-1) > 0).sum(axis=1)
        self.records.fixed_s[(self.records.places >= 3) & (self.records.updated_s == now_s)] = now_s

    def _new_records(self, address: Ints, network: Ints, odds: Floats, now_s: float) -> Records:
        count = len(address)
        self._started += count
        return Records(
            address=address,
            track_id=np.arange(self._started - count, self._started) + 1,
            network=network,
            born_s=np.full(count, now_s),
            updated_s=np.full(count, now_s),
            fixed_s=np.full(count, now_s),
            altitude_m=np.zeros(count),
            altitude_s=np.full(count, -np.inf),
            refuted=np.zeros(count, bool),
            places=np.zeros(count, np.int64),
            fitted=np.zeros(count),
            unfitted=np.zeros(count),
            updates=np.zeros(count, np.int64),
            confirmed=np.zeros(count, bool),
            odds=np.minimum(odds, SURE_ODDS),
            exposed=np.ones(count, bool),
            owed_m2=np.zeros((count, 2, 2)),
            owed_places=np.full(count, -1),
            seats=np.full(count, SEATS),
            election_s=np.full(count, np.inf),
            near_s=np.full(count, -np.inf),
            weighed=np.zeros(count, bool),
        )
