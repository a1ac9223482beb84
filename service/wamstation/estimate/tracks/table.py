"""The tracks of one kind of aircraft: their rows in the joint filter, their IMM filters, and their records."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, outer
from wamstation.base.geodesy import length, to_geodetic
from wamstation.base.roster import Roster
from wamstation.decode.aircraft import TWIN
from wamstation.decode.fields import Field
from wamstation.estimate.joint.clocks import ClockPrediction, Clocks
from wamstation.estimate.joint.conditional import Conditional
from wamstation.estimate.models.altitude import BIAS_NOISE_M2_PER_S, LocalWeather, is_flying
from wamstation.estimate.models.kinematics import (
    ACCELERATION,
    ALTIMETER,
    KINEMATIC,
    POSITION,
    STILL_M_PER_S,
    UP,
    VELOCITY,
    axes_at,
    level_and_vertical,
    level_length,
    walk_covariance,
)
from wamstation.estimate.tracks.aiding import Aiding
from wamstation.estimate.tracks.alternatives import MIRROR, MOST_LOG_RATIO, Alternatives
from wamstation.estimate.tracks.imm import SNAPPING, STRAIGHT, Imm
from wamstation.estimate.tracks.life import Life
from wamstation.estimate.tracks.reported import Reported
from wamstation.estimate.weather.field import Weather

STATES = ALTIMETER + 1
# White acceleration of the joint filter's constant-velocity model, in m²/s³. The IMM says which one applies.
STRAIGHT_NOISE, MANOEUVRE_NOISE, SNAP_NOISE, VERTICAL_NOISE = 0.5, 25.0, 1500.0, 0.5
# No airliner pulls more than this. Of a harder turn's acceleration, this share is taken to be unforeseen.
GENTLE_M_PER_S2, UNFORESEEN_SHARE = 5.0, 0.4
# A track that is moved to its mirror, or to another height, is there to within this, in m and m/s.
MOVED_SIGMA = np.repeat([400.0, 40.0], 3)
# The receivers that serve a track. Each hears some of its frames, so a frame has about a dozen.
MOST_RECEIVERS = 20
# The weather over a track changes by a metre in some seconds, so in a crowded sky only so many ask at a time.
RENEWED_SHARE, RENEWED_RANGE = 0.25, (100, 300)


class Tracks:
    """Rows are in order of address, and then of age. `revisit_s` is the longest time between an aircraft's bursts."""

    def __init__(self, field: Weather, first_id: int = 1, revisit_s: float = 0.0) -> None:
        self.next_id, self.most_revisit_s, nobody = first_id, revisit_s, np.zeros(0, np.int64)
        self.life = Life.new(nobody, nobody, nobody, nobody, 0.0, 0.0)
        self.joint = Conditional.new(np.zeros((0, STATES)), np.zeros((0, STATES, STATES)))
        self.imm = Imm.new(np.zeros((0, 6)), np.zeros((0, 6, 6)))
        self.alternatives, self.reported, self.aiding = Alternatives.new(0), Reported.new(0), Aiding.new(0)
        self._field, self.weather = field, LocalWeather.unknown(0)

    def __len__(self) -> int:
        return len(self.life)

    @property
    def position(self) -> Floats:
        return self.joint.mean[:, POSITION]

    @property
    def velocity(self) -> Floats:
        return self.joint.mean[:, VELOCITY]

    @property
    def velocity_m2(self) -> Floats:
        return self.joint.covariance[:, VELOCITY, VELOCITY]

    def position_at(self, row: Ints, age_s: Floats) -> Floats:
        state = self.joint.mean[row]
        return state[:, POSITION] + state[:, VELOCITY] * age_s[:, None]

    def is_sure(self) -> Bools:
        """Confirmed, and with no alternative that is still in play."""
        return self.life.confirmed & self.alternatives.are_ruled_out()

    def start(
        self, address: Ints, network: Ints, mean: Floats, covariance: Floats, alternatives: Alternatives, now_s: float
    ) -> Ints:
        """Add tentative tracks, and return their rows. `mean` is (tracks, 6)."""
        track_id, self.next_id = self.next_id + np.arange(len(address)), self.next_id + len(address)
        key = address + TWIN * track_id * np.isin(address, self.life.key)
        self.life = Life.join([self.life, Life.new(address, track_id, key, network, self.most_revisit_s, now_s)])
        weather = self._field.at(mean[:, POSITION], now_s)
        joint = self.joint.more(*_with_altimeter(mean, covariance, weather), MOST_RECEIVERS)
        self.joint, self.weather = Conditional.join([self.joint, joint]), LocalWeather.join([self.weather, weather])
        self.imm = Imm.join([self.imm, Imm.new(mean, covariance)])
        self.alternatives = Alternatives.join([self.alternatives, alternatives])
        self.reported = Reported.join([self.reported, Reported.new(len(address))])
        self.aiding = Aiding.join([self.aiding, Aiding.new(len(address))])
        return np.argsort(self.sort())[len(self) - len(address) :]

    def revive(
        self, address: Ints, network: Ints, mean: Floats, covariance: Floats, reported: Reported, now_s: float
    ) -> Ints:
        """Start tracks that were sure before a restart, and return their rows. Their first update can fail to fit."""
        rows = self.start(address, network, mean, covariance, Alternatives.new(len(address), MOST_LOG_RATIO), now_s)
        self.life.updates[rows] = 1
        self.reported.put(rows, reported)
        return rows

    def number_from(self, first_id: int) -> None:
        self.next_id = first_id

    def sort(self) -> Ints:
        """Returns where each row was."""
        self.keep(order := np.lexsort((self.life.born_s, self.life.address)))
        return order

    def keep(self, rows: Ints | Bools) -> None:
        self.life, self.joint, self.imm = self.life.take(rows), self.joint.take(rows), self.imm.take(rows)
        self.alternatives, self.reported = self.alternatives.take(rows), self.reported.take(rows)
        self.weather, self.aiding = self.weather.take(rows), self.aiding.take(rows)

    def is_sound(self) -> Bools:
        return self.joint.is_sound() & self.imm.is_sound()

    def follow_networks(self, clocks: Clocks) -> None:
        """Receivers have left their networks, or networks have merged or split."""
        self.joint.unlink(clocks.network[self.joint.links.receiver] < 0)
        self.life.follow_networks(self.joint.links.network(clocks.network), list(clocks.members))

    def predict(self, clocks: ClockPrediction, now_s: float) -> None:
        """Constant velocity in the joint filter (patent eq. 14-23), with the noise that the IMM's modes imply."""
        if not (sound := self.is_sound()).all():  # it must go before it can reach the clocks
            self.keep(sound)
        step_s, up, mode = clocks.step_s, axes_at(self.position)[:, UP], self.imm.weight
        transition = np.eye(STATES)
        transition[POSITION, VELOCITY] = step_s * np.eye(3)
        # A hard turn is foreseen by the IMM, or the constant-velocity model would lose it.
        acceleration = self.imm.mixture_mean()[:, ACCELERATION]
        hard = acceleration * np.clip(length(acceleration) / GENTLE_M_PER_S2 - 1, 0.0, 1.0)[:, None]
        self.joint.shift(np.hstack([-hard * step_s**2 / 2, hard * step_s]), 0.0)
        level = STRAIGHT_NOISE + MANOEUVRE_NOISE * (1 - mode[:, STRAIGHT]) + SNAP_NOISE * mode[:, SNAPPING]
        density = level_and_vertical(up, level + (UNFORESEEN_SHARE * length(hard)) ** 2, VERTICAL_NOISE)
        noise = np.zeros((len(self), STATES, STATES))
        noise[:, KINEMATIC, KINEMATIC] = walk_covariance(step_s, density)
        noise[:, ALTIMETER, ALTIMETER] = BIAS_NOISE_M2_PER_S * step_s
        if len(rows := np.flatnonzero(self.life.is_aided())):
            drift_m2, unfixed_s = np.zeros((len(self), 3, 3)), now_s - self.life.fixed_s[rows]
            drift_m2[rows] = self.aiding.drift_m2(rows, self.joint.position_m2[rows], up[rows], unfixed_s, step_s)
            noise[:, POSITION, POSITION] += drift_m2
            self.imm.shift(np.zeros((len(self), 3)), drift_m2)
        self.joint.predict(transition, noise, clocks, now_s)
        self.imm.predict(step_s, up)

    def on_ground(self, roster: Roster, now_s: float) -> Bools:
        """Those that say so, and are neither too high nor too fast for it: a ground switch can stick."""
        on_ground: Bools = self.reported.current(now_s)[:, Field.ON_GROUND] > 0
        if len(rows := np.flatnonzero(on_ground)):
            above_m = self.reported.current_altitude_m(now_s)[rows] - roster.ground_height_m(self.position[rows])
            speed = level_length(self.velocity[rows], axes_at(self.position[rows])[:, UP])
            on_ground[rows] = ~is_flying(
                np.where(self.reported.refuted[rows], np.nan, above_m), speed * self.life.confirmed[rows]
            )
        return on_ground

    def stand_aloft(self, roster: Roster, now_s: float) -> Bools:
        """Those that hardly move, at an altitude that is well above the ground."""
        speed = level_length(self.imm.mixture_mean()[:, VELOCITY], axes_at(self.position)[:, UP])
        aloft: Bools = (speed < STILL_M_PER_S) & self.reported.has_altitude(now_s)
        if aloft.any():
            aloft[aloft] = is_flying(
                self.reported.altitude_m[aloft] - roster.ground_height_m(self.position[aloft]), 0.0
            )
        return aloft

    def height_m2(self) -> Floats:
        """The variance of each track's height about the one that its altitude stands for."""
        return self.weather.variance_m2(self.reported.altitude_m)

    def renew_weather(self, now_s: float) -> None:
        """β takes up the change, so that no track seems to climb, and is left free to give it back."""
        count = int(np.clip(RENEWED_SHARE * len(self), *RENEWED_RANGE))
        rows = np.random.default_rng(int(now_s)).permutation(len(self))[:count]
        weather, altitude_m = self._field.at(self.position[rows], now_s), self.reported.altitude_m[rows]
        step = np.zeros((len(self), STATES))
        step[rows, ALTIMETER] = self.weather.take(rows).height_m(altitude_m) - weather.height_m(altitude_m)
        self.joint.shift(step, outer(step, step))
        self.weather.put(rows, weather)

    def shift(self, step_m: Floats, error_share: float) -> None:
        """Move each track by `step_m` (tracks, 3), which may be wrong by this share of itself."""
        covariance_m2 = error_share**2 * outer(step_m, step_m)
        self.joint.shift(step_m, covariance_m2)
        self.imm.shift(step_m, covariance_m2)

    def relocate(self, rows: Ints, apart_m: Floats) -> None:
        """These tracks are about this far from where they were thought to be, and begin again there."""
        mean = self.joint.mean[rows, KINEMATIC] + np.pad(apart_m, ((0, 0), (0, 3)))
        covariance = np.tile(np.diag(MOVED_SIGMA**2), (len(rows), 1, 1))
        self.joint.restart(rows, *_with_altimeter(mean, covariance, self.weather.take(rows)))
        self.imm.put(rows, Imm.new(mean, covariance))

    def mirror(self, rows: Ints, apart_m: Floats, position_m2: Floats, now_s: float) -> Ints:
        """Replace these tracks by new ones at their mirrors, which fly the mirrored way. Returns their rows."""
        old, alternatives, normal = (
            self.life.take(rows),
            Alternatives.new(len(rows)),
            apart_m / length(apart_m)[:, None],
        )
        alternatives.apart_m[:, MIRROR] = -self.alternatives.apart_m[rows, MIRROR]
        velocity = self.velocity[rows] - 2 * normal * (self.velocity[rows] * normal).sum(axis=1, keepdims=True)
        mean = np.hstack([self.position[rows] + apart_m, velocity])
        covariance = self.joint.covariance[rows, KINEMATIC, KINEMATIC] + np.diag(MOVED_SIGMA**2)
        covariance[:, POSITION, POSITION] += position_m2
        self.keep(np.delete(np.arange(len(self)), rows))
        return self.start(old.address, old.network, mean, covariance, alternatives, now_s)


def _with_altimeter(mean: Floats, covariance: Floats, weather: LocalWeather) -> tuple[Floats, Floats]:
    covariance = np.pad(covariance, ((0, 0), (0, 1), (0, 1)))
    covariance[:, ALTIMETER, ALTIMETER] = weather.variance_m2(to_geodetic(mean[:, POSITION])[2])
    return np.pad(mean, ((0, 0), (0, 1))), covariance
