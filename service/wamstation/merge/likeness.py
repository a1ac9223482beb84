"""Whether two reports may be of one aircraft, when no address can say."""

import math

from wamstation.base.geodesy import EARTH_RADIUS_M, KNOT_M_PER_S
from wamstation.messages import TrackReport
from wamstation.outputs.units import east_north_kt

GATE_RADII = 1.5  # of the two 95 % radii combined: 3.7 standard deviations
GATE_FLOOR_M = 150.0  # for what no radius holds, such as the difference between two hosts' clocks
WIDEST_JOIN_M = 3000.0  # a track in great doubt must not swallow its neighbours
PARTED_GATES = 2.0  # wider than to join, so that a pair at the edge does not join and part by turns
TURN_M_PER_S2 = 5.0  # how far from straight an aircraft may fly between the times of two reports
FURTHEST_APART_S = 15.0  # a track that is silent for this long has ended
SAME_VELOCITY_M_PER_S = 30.0  # a young track's error; less than that of light aircraft whose paths cross at 35 degrees
SAME_LEVEL_FT = 300.0  # three steps of Mode C; cruising levels are 500 ft apart
RADAR_TURN_S = 12.0  # the slowest, and so how old a station's altitude may be


def _velocity_m_per_s(report: TrackReport) -> complex | None:
    """East is the real part and north the imaginary, as in every vector here."""
    velocity_kt = east_north_kt(report)
    return None if velocity_kt is None else complex(*velocity_kt) * KNOT_M_PER_S


def _apart_and_gate_m(one: TrackReport, other: TrackReport) -> tuple[float, float]:
    """How far apart they are at one instant, and how far apart two reports of one aircraft may be."""
    later_s = one.time - other.time
    if abs(later_s) > FURTHEST_APART_S:
        return math.inf, GATE_FLOOR_M
    east_deg = ((one.lon - other.lon + 180) % 360 - 180) * math.cos(math.radians(one.lat))
    offset_m = complex(east_deg, one.lat - other.lat) * math.radians(EARTH_RADIUS_M)
    flown_m = (_velocity_m_per_s(other) or _velocity_m_per_s(one) or 0) * later_s
    gate_m = GATE_FLOOR_M + GATE_RADII * math.hypot(one.r95_m, other.r95_m) + TURN_M_PER_S2 * later_s**2 / 2
    return abs(offset_m - flown_m), gate_m


def contradict(one: TrackReport, other: TrackReport) -> bool:
    """In squawk, altitude or velocity. What either withholds contradicts nothing."""
    if one.squawk and other.squawk and one.squawk != other.squawk:
        return True
    if one.pressure_altitude_ft is not None and other.pressure_altitude_ft is not None:
        climb_fpm = max(abs(one.vertical_rate_fpm or 0), abs(other.vertical_rate_fpm or 0))
        if abs(one.pressure_altitude_ft - other.pressure_altitude_ft) > SAME_LEVEL_FT + climb_fpm * RADAR_TURN_S / 60:
            return True
    first, second = _velocity_m_per_s(one), _velocity_m_per_s(other)
    return first is not None and second is not None and abs(first - second) > SAME_VELOCITY_M_PER_S


def joining_distance_m(one: TrackReport, other: TrackReport) -> float | None:
    """None unless they may be one aircraft."""
    apart_m, gate_m = _apart_and_gate_m(one, other)
    return apart_m if apart_m <= min(gate_m, WIDEST_JOIN_M) and not contradict(one, other) else None


def have_parted(one: TrackReport, other: TrackReport) -> bool:
    apart_m, gate_m = _apart_and_gate_m(one, other)
    return apart_m > PARTED_GATES * gate_m
