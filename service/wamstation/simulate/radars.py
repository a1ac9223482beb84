"""The Mode A/C replies that radars draw from aircraft as their beams pass."""

import math

import numpy as np

from wamstation.base.arrays import Floats, Ints, spans
from wamstation.base.geodesy import LIGHT_M_PER_S, length, local_axes, radio_horizon_m, to_ecef
from wamstation.simulate import encoding
from wamstation.simulate.scenario import Radar, Scenario
from wamstation.simulate.transponders import Transmissions, Transponders

_STEP_S = 0.25  # outside the cone of silence, a bearing changes steadily for this long
_CONE_OF_SILENCE_DEG = 60.0  # of elevation
# From an interrogation's first pulse to the reply's: 8 or 21 µs to its last pulse, and 3 µs in the transponder.
_MODE_A_DELAY_S, _MODE_C_DELAY_S = 11e-6, 24e-6
_REPLY_CHANCE = 0.95  # a transponder is sometimes busy with another interrogator


def draw_replies(
    scenario: Scenario, transponders: Transponders, start_s: float, end_s: float, rng: np.random.Generator
) -> Transmissions:
    """The bursts that begin in this time. Some go on past its end."""
    asked = [_interrogate(radar, scenario.ground_m, transponders, start_s, end_s) for radar in scenario.radars]
    flight, mode_c, time_s = (np.concatenate(column) for column in zip(*asked, strict=True))
    answered = transponders.are_flying(flight, time_s) & (rng.random(len(flight)) < _REPLY_CHANCE)
    flight, mode_c, time_s = flight[answered], mode_c[answered], time_s[answered]
    lat, lon, height_m = transponders.paths.at(flight, time_s)
    altitude = encoding.altitude_pulses(transponders.altitude_m(flight, lat, height_m))
    code = np.where(mode_c, altitude, transponders.squawk(flight, time_s, encoding.squawk_pulses))
    return Transmissions(flight, time_s, to_ecef(lat, lon, height_m), height_m, encoding.reply_frames(code))


def _interrogate(
    radar: Radar, ground_m: float, transponders: Transponders, start_s: float, end_s: float
) -> tuple[Ints, Ints, Floats]:
    """Each interrogation that a flight hears: the flight, 1 for Mode C, and when its reply is due."""
    flight, entry_s = _beam_entries(radar, transponders, start_s, end_s)
    dwell_s = radar.turn_s * radar.beam_deg / 360
    first, last = (np.ceil(edge_s / radar.interval_s).astype(np.int64) for edge_s in (entry_s, entry_s + dwell_s))
    flight, number = np.repeat(flight, last - first), spans(first, last - first)
    asked_s = number.astype(np.float64) * radar.interval_s
    line_m, height_m = _sight(radar, transponders, flight, asked_s)
    range_m = length(line_m)
    horizon_m = radio_horizon_m(height_m - ground_m) + radio_horizon_m(radar.height_m - ground_m)
    below_cone = line_m[:, 2] < range_m * math.sin(math.radians(_CONE_OF_SILENCE_DEG))
    seen = below_cone & (range_m < np.minimum(horizon_m, radar.range_m))
    mode_c = np.array([mode == "C" for mode in radar.interlace], np.int64)[number % len(radar.interlace)]
    time_s = asked_s + range_m / LIGHT_M_PER_S + np.where(mode_c, _MODE_C_DELAY_S, _MODE_A_DELAY_S)
    return flight[seen], mode_c[seen], time_s[seen]


def _beam_entries(radar: Radar, transponders: Transponders, start_s: float, end_s: float) -> tuple[Ints, Floats]:
    """Each flight that the beam's leading edge reaches in this time, and when."""
    flights = transponders.answering
    steps_s = np.linspace(start_s, end_s, math.ceil((end_s - start_s) / _STEP_S) + 1)
    line_m, _ = _sight(radar, transponders, np.repeat(flights, len(steps_s)), np.tile(steps_s, len(flights)))
    bearing = np.unwrap(np.arctan2(line_m[:, 0], line_m[:, 1]).reshape(len(flights), len(steps_s)))
    turns = steps_s / radar.turn_s + (radar.azimuth_deg + radar.beam_deg / 2 - np.degrees(bearing)) / 360
    row, step = np.nonzero(np.diff(np.floor(turns)) > 0)
    before, after = turns[row, step], turns[row, step + 1]
    return flights[row], steps_s[step] + (np.floor(after) - before) / (after - before) * np.diff(steps_s)[step]


def _sight(radar: Radar, transponders: Transponders, flight: Ints, time_s: Floats) -> tuple[Floats, Floats]:
    """East, north and up from the radar to each flight, and the flight's height."""
    lat, lon, height_m = transponders.paths.at(flight, time_s)
    line_m = to_ecef(lat, lon, height_m) - to_ecef(radar.lat, radar.lon, radar.height_m)
    return line_m @ local_axes(radar.lat, radar.lon).T, height_m
