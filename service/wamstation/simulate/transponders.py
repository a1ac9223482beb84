"""What aircraft send, and when."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Octets, Table, apply, spans
from wamstation.base.geodesy import local_axes, to_ecef
from wamstation.simulate import encoding, registers
from wamstation.simulate.faults import Dragged, FalseHeight, Jammed, Teleported
from wamstation.simulate.paths import Paths
from wamstation.simulate.scenario import Flight, Scenario, moved


class Kind(IntEnum):
    ACQUISITION = 0
    ALL_CALL = 1
    AIR_TO_AIR = 2
    LONG_AIR_TO_AIR = 3
    ALTITUDE = 4
    IDENTITY = 5
    COMM_B_ALTITUDE = 6
    COMM_B_IDENTITY = 7
    POSITION = 8
    VELOCITY = 9
    CALLSIGN = 10
    STATUS = 11
    SELECTED = 12
    TRACK_AND_TURN = 13
    HEADING_AND_SPEED = 14
    ADVISORY = 15


# By kind: the downlink format, the seconds between turns, and the identical replies that a radar draws in each.
_FORMAT = np.array([11, 11, 0, 16, 4, 5, 20, 21, 17, 17, 17, 17, 20, 20, 21, 20])
_PERIOD_S = np.array([1.0, 4.8, 1.0, 8.0, 4.0, 6.0, 5.0, 10.0, 0.5, 0.5, 5.0, 2.5, 4.0, 4.0, 4.0, 4.0])
_REPLIES = np.array([1, 3, 1, 1, 3, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1])
_REPLY_GAP_S = (0.002, 0.004)
_JITTER_SHARE = 0.2  # of the period: squitters are sent at random so that two aircraft do not keep colliding
_INTERROGATOR_CODE = 5
_AIRBORNE_TYPE, _SURFACE_TYPE, _CALLSIGN_TYPE = 11, 7, 4
_STATUS_MESSAGE = 31 << 51 | 2 << 13 | 9 << 8 | 3 << 4  # version 2, NACp 9, SIL 3
_VELOCITY_SPAN_S = 0.1


@dataclass
class Transmissions(Table):
    flight: Ints
    time_s: Floats
    position: Floats
    height_m: Floats
    frame: Octets


class Transponders:
    """The transmitters of some flights."""

    def __init__(self, scenario: Scenario, flights: list[Flight]) -> None:
        self.paths = Paths(flights)
        self.flights = flights
        self.answering = np.flatnonzero([f.df18_cf is None and not f.on_ground for f in flights])  # Mode A/C radars
        self._scenario = scenario
        self._address = np.array([int(f.icao, 16) for f in flights], np.int64)
        self._callsign = np.array([encoding.callsign_code(f.callsign) for f in flights], np.int64)
        self._on_ground = np.array([f.on_ground for f in flights], np.int64)
        self._control = np.array([-1 if f.df18_cf is None else f.df18_cf for f in flights], np.int64)
        self._altimeter_m = np.array([f.altimeter_error_m if f.reports_altitude else np.nan for f in flights])
        self._latency_s = np.array([f.latency_s for f in flights])
        self._life_s = np.array([(f.start_s, f.end_s) for f in flights]).reshape(-1, 2)
        self._lies = [(number, f.lie) for number, f in enumerate(flights) if f.lie]
        rate = np.array([[_rate(f, kind) for kind in Kind] for f in flights]).reshape(-1, len(Kind))
        self._turn_flight, self._turn_kind = np.nonzero(rate)
        self._period_s = _PERIOD_S[self._turn_kind] / rate[self._turn_flight, self._turn_kind]
        # Fixed by address and place, so that the rhythm carries on when the set of flights changes.
        key = self._address + np.array([f.lat * 1e3 for f in flights])
        self._phase = (key[self._turn_flight] * 0.6180339887 * (self._turn_kind + 1.37)) % 1

    def send(self, start_s: float, end_s: float, rng: np.random.Generator) -> Transmissions:
        """The frames whose turn falls in this time. Jitter takes some of them past its end."""
        flight, kind, turn, time_s = self._schedule(start_s, end_s, rng)
        lat, lon, height_m = self.paths.at(flight, time_s)
        altitude_m = self.altitude_m(flight, lat, height_m)
        message = self._fixed_messages(flight, kind)
        jammed = self._jammed(flight, time_s)
        rows = np.flatnonzero(kind == Kind.POSITION)
        message[rows] = self._positions(flight[rows], time_s[rows], turn[rows] & 1, altitude_m[rows], jammed[rows])
        rows = np.flatnonzero(kind == Kind.VELOCITY)
        velocity = self._claimed_velocity(flight[rows], time_s[rows])
        message[rows] = encoding.velocity_message(
            velocity, (height_m - altitude_m + self._false_m(flight, time_s))[rows]
        )
        self._fill_registers(message, flight, kind, time_s, altitude_m)
        overlay = np.where(np.isin(_FORMAT[kind], (11, 17)), 0, self._address[flight])
        overlay[kind == Kind.ALL_CALL] = _INTERROGATOR_CODE
        frame = encoding.assemble(self._headers(flight, kind, time_s, altitude_m), message, overlay)
        sent = Transmissions(flight, time_s, to_ecef(lat, lon, height_m), height_m, frame)
        return sent.take(~(jammed & (kind == Kind.VELOCITY)))

    def altitude_m(self, flight: Ints, lat: Floats, height_m: Floats) -> Floats:
        """The pressure altitude that each reports, or NaN."""
        scenario = self._scenario
        scale = scenario.pressure_scale + scenario.pressure_scale_per_deg * (lat - scenario.receivers[0].lat)
        altitude_m = (height_m - scenario.pressure_offset_m) / (1 + scale)
        reported_m: Floats = altitude_m + self._altimeter_m[flight]
        return reported_m

    def squawk(self, flight: Ints, time_s: Floats, encode: Callable[[str], int]) -> Ints:
        code = np.array([encode(f.squawk) for f in self.flights], np.int64)[flight]
        for number, each in enumerate(self.flights):
            for at_s, squawk in sorted(each.squawk_changes):
                code[(flight == number) & (time_s >= at_s)] = encode(squawk)
        return code

    def are_flying(self, flight: Ints, time_s: Floats) -> Bools:
        flying: Bools = (time_s >= self._life_s[flight, 0]) & (time_s < self._life_s[flight, 1])
        return flying

    def _schedule(self, start_s: float, end_s: float, rng: np.random.Generator) -> tuple[Ints, Ints, Ints, Floats]:
        first, last = (np.ceil(edge_s / self._period_s - self._phase).astype(np.int64) for edge_s in (start_s, end_s))
        row, turn = np.repeat(np.arange(len(first)), last - first), spans(first, last - first)
        time_s = (turn + self._phase[row] + rng.uniform(0, _JITTER_SHARE, len(row))) * self._period_s[row]
        replies = _REPLIES[self._turn_kind[row]]
        after_s = spans(0 * replies, replies) * np.repeat(rng.uniform(*_REPLY_GAP_S, len(row)), replies)
        row, turn, time_s = np.repeat(row, replies), np.repeat(turn, replies), np.repeat(time_s, replies) + after_s
        flight = self._turn_flight[row]
        alive = self.are_flying(flight, time_s)
        return flight[alive], self._turn_kind[row[alive]], turn[alive], time_s[alive]

    def _headers(self, flight: Ints, kind: Ints, time_s: Floats, altitude_m: Floats) -> Ints:
        form, ground, address = _FORMAT[kind], self._on_ground[flight], self._address[flight]
        altitude = encoding.altitude_codes(altitude_m)[0]
        identity = self.squawk(flight, time_s, encoding.identity_code)
        air_to_air = ground << 26 | 7 << 21 | 3 << 15 | altitude
        fields = np.select(
            [(form == 0) | (form == 16), (form == 4) | (form == 20), (form == 5) | (form == 21)],
            [air_to_air, ground << 24 | altitude, ground << 24 | identity],
            (5 - ground) << 24 | address,
        )
        control = self._control[flight]
        return np.where(control < 0, form << 27 | fields, 18 << 27 | control << 24 | address)

    def _fixed_messages(self, flight: Ints, kind: Ints) -> Ints:
        callsign = self._callsign[flight]
        return np.select(
            [kind == Kind.LONG_AIR_TO_AIR, kind == Kind.CALLSIGN, kind == Kind.STATUS],
            [0x30 << 48, _CALLSIGN_TYPE << 51 | 3 << 48 | callsign, _STATUS_MESSAGE | self._on_ground[flight] << 48],
            0x20 << 48 | callsign,  # Comm-B register 2,0
        )

    def _fill_registers(self, message: Ints, flight: Ints, kind: Ints, time_s: Floats, altitude_m: Floats) -> None:
        for number in np.unique(flight[kind >= Kind.SELECTED]).tolist():
            if said := self.flights[number].downlink:
                rows = np.flatnonzero((flight == number) & (kind >= Kind.SELECTED) & (time_s < said.until_s))
                when = self.paths, flight[rows], time_s[rows]
                contents = (
                    registers.selected(said),
                    registers.track_and_turn(said, *when),
                    registers.heading_and_speed(*when, np.nan_to_num(altitude_m[rows])),
                    registers.advisory(said, time_s[rows]),
                )
                message[rows] = np.choose(kind[rows] - Kind.SELECTED, contents)

    def _positions(self, flight: Ints, time_s: Floats, odd: Ints, altitude_m: Floats, jammed: Bools) -> Ints:
        lat, lon, _ = self._claim(flight, time_s, time_s)
        ground = self._on_ground[flight] > 0
        place = encoding.compact_position(lat, lon, odd, np.where(ground, 90.0, 360.0))
        altitude = encoding.altitude_codes(altitude_m)[1] << 36
        message = np.where(ground, _SURFACE_TYPE << 51, _AIRBORNE_TYPE << 51 | altitude) | place
        return np.where(jammed, altitude, message)

    def _claim(self, flight: Ints, sent_s: Floats, time_s: Floats) -> tuple[Floats, Floats, Floats]:
        """The path that each flight believes at `sent_s`, at `time_s`."""
        lat, lon, height_m = self.paths.at(flight, time_s - self._latency_s[flight])
        offset_m = np.zeros((len(flight), 2))
        for number, lie in self._lies:
            rows = (flight == number) & lie.covers(sent_s)
            if isinstance(lie, Dragged):
                offset_m[rows] = np.outer(time_s[rows] - lie.at_s, (lie.east_m_per_s, lie.north_m_per_s))
            elif isinstance(lie, Teleported):
                offset_m[rows] = lie.east_m, lie.north_m
        if self._lies:
            lat, lon = moved(lat, lon, offset_m[:, 0], offset_m[:, 1])
        return lat, lon, height_m

    def _claimed_velocity(self, flight: Ints, time_s: Floats) -> Floats:
        now, soon = self._claim(flight, time_s, time_s), self._claim(flight, time_s, time_s + _VELOCITY_SPAN_S)
        return apply(local_axes(*now[:2]), to_ecef(*soon) - to_ecef(*now)) / _VELOCITY_SPAN_S

    def _false_m(self, flight: Ints, time_s: Floats) -> Floats:
        """The error in each GNSS height."""
        false_m = np.zeros(len(flight))
        for number, lie in self._lies:
            if isinstance(lie, FalseHeight):
                false_m[(flight == number) & lie.covers(time_s)] = lie.up_m
        return false_m

    def _jammed(self, flight: Ints, time_s: Floats) -> Bools:
        jammed = np.zeros(len(flight), bool)
        for number, lie in self._lies:
            if isinstance(lie, Jammed):
                jammed |= (flight == number) & lie.covers(time_s)
        return jammed


def _rate(flight: Flight, kind: Kind) -> float:
    if flight.mode_ac:
        return 0.0
    if kind >= Kind.SELECTED:
        return float(flight.downlink is not None)
    if kind < Kind.POSITION:
        return flight.reply_rate if flight.df18_cf is None else 0.0
    sends_adsb = flight.adsb or flight.df18_cf is not None
    return float(sends_adsb and not (kind == Kind.VELOCITY and flight.on_ground))
