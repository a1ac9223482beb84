"""The picture in the form of readsb's aircraft.json and receiver.json, which are all that tar1090 needs."""

import math
from collections.abc import Container, Iterator

import numpy as np

from wamstation.base.geodesy import EARTH_RADIUS_M, FOOT_M, KNOT_M_PER_S, to_ecef, to_geodetic
from wamstation.messages import TrackReport
from wamstation.outputs.picture import Picture, TrackKey, key_of, one_per_address, readsb_address
from wamstation.outputs.units import east_north_kt, plain_callsign, plain_squawk
from wamstation.outputs.web.documents import json_parts, slices

REFRESH_MS = 1000  # as often as tracks report
SAME_FIX_S = 0.05  # ages are rounded, so two reports' times of one fix differ a little

# Where readsb has another word.
_EMERGENCIES = {
    "medical": "lifeguard",
    "minimum_fuel": "minfuel",
    "no_communications": "nordo",
    "unlawful_interference": "unlawful",
}
_DOWNLINKED = {
    "nav_altitude_mcp": ("selected", "altitude_ft"),
    "nav_altitude_fms": ("selected", "fms_altitude_ft"),
    "nav_qnh": ("selected", "pressure_hpa"),
    "roll": ("track_and_turn", "roll_deg"),
    "track_rate": ("track_and_turn", "turn_deg_per_s"),
    "tas": ("track_and_turn", "true_airspeed_kt"),
    "mag_heading": ("heading_and_speed", "magnetic_heading_deg"),
    "ias": ("heading_and_speed", "indicated_airspeed_kt"),
    "mach": ("heading_and_speed", "mach"),
    "baro_rate": ("heading_and_speed", "barometric_rate_fpm"),
}
_FROM_ARRIVAL_TIMES = ("alt_geom", "gs", "track", "geom_rate", "lat", "lon", "nic", "rc")


def _fixed_s(report: TrackReport) -> float:
    """A merge may relay a station that gives no ages. Its reports, and aided ones, are measured unless coasting."""
    if report.fix_age_s is None or report.aided:
        return report.time if report.status == "tracking" else -math.inf
    return report.time - report.fix_age_s


def _place_at_fix(report: TrackReport) -> tuple[float, float]:
    """A report has moved on from its last measurement, usually for under a second."""
    if not report.fix_age_s or report.aided or not (velocity_kt := east_north_kt(report)):
        return report.lat, report.lon
    north_deg_per_kt = math.degrees(KNOT_M_PER_S * report.fix_age_s / EARTH_RADIUS_M)
    lat = report.lat - velocity_kt[1] * north_deg_per_kt
    lon = report.lon - velocity_kt[0] * north_deg_per_kt / math.cos(math.radians(report.lat))
    return round(min(max(lat, -90.0), 90.0), 6), round((lon + 180) % 360 - 180, 6)


class Fixes:
    """The first report after each track's last fix. readsb's position stays where it was measured; a track coasts."""

    def __init__(self) -> None:
        self._reports: dict[TrackKey, TrackReport] = {}

    def follow(self, reports: list[TrackReport]) -> None:
        for report in reports:
            key = key_of(report)
            held = self._reports.get(key)
            if report.status == "ended":
                self._reports.pop(key, None)
            elif not held or report.time < held.time or _fixed_s(report) > _fixed_s(held) + SAME_FIX_S:
                self._reports[key] = report

    def keep_only(self, live: Container[TrackKey]) -> None:
        self._reports = {key: report for key, report in self._reports.items() if key in live}

    def copy(self) -> dict[TrackKey, TrackReport]:
        return dict(self._reports)


def _downlinked(report: TrackReport) -> dict[str, object]:
    fields: dict[str, object] = {
        key: getattr(getattr(report, part), name, None) for key, (part, name) in _DOWNLINKED.items()
    }
    if report.selected and report.selected.modes is not None:
        fields["nav_modes"] = [mode.replace("altitude_hold", "althold") for mode in report.selected.modes]
    if said := report.advisory:
        words = said.action.replace("_", " ").capitalize()
        fields["acas_ra"] = {
            "unix_timestamp": round(report.time - said.age_s, 2),
            "bytes": said.bits.upper(),
            "advisory": words,
        } | ({"threat_id_hex": said.threat_icao} if said.threat_icao else {})
    return fields


def _aircraft(report: TrackReport, fix: TrackReport, now_s: float) -> dict[str, object]:
    callsign, height_m = plain_callsign(report), report.geometric_height_m
    fixed_s, (lat, lon) = fix.time - (0.0 if fix.aided else fix.fix_age_s or 0.0), _place_at_fix(fix)
    heard_s = fixed_s if report.frame_age_s is None else report.time - report.frame_age_s
    fields = {
        "hex": readsb_address(report),
        "type": "mlat",
        "flight": callsign.ljust(8) if callsign else None,
        "alt_baro": "ground" if report.on_ground else report.pressure_altitude_ft,
        "alt_geom": None if height_m is None else round(height_m / FOOT_M),
        "gs": report.ground_speed_kt,
        "track": report.track_deg,
        "geom_rate": report.vertical_rate_fpm,
        "squawk": plain_squawk(report) or None,
        "emergency": _EMERGENCIES.get(report.emergency or "", report.emergency),
        "spi": 1 if report.spi else None,
        "lat": lat,
        "lon": lon,
        "nic": 0,
        "rc": 0,
        "seen": round(max(now_s - heard_s, 0.0), 1),
        "seen_pos": round(max(now_s - fixed_s, 0.0), 1),
        "r95_m": fix.r95_m,
        "adsb_check": report.adsb_check,
        "mode_ac": report.mode_ac,
        **(_downlinked(report) if report.transponder else {}),
    }
    known = {name: value for name, value in fields.items() if value is not None}
    return {**known, "mlat": [name for name in _FROM_ARRIVAL_TIMES if name in known], "tisb": []}


def aircraft_parts(picture: Picture, fixes: Fixes, now_s: float) -> Iterator[bytes]:
    reports, fix_of = one_per_address(list(picture.tracks.values())), fixes.copy()
    groups = ([_aircraft(report, fix_of[key_of(report)], now_s) for report in group] for group in slices(reports))
    return json_parts({"now": round(now_s, 3), "messages": picture.reports}, "aircraft", groups)


def receiver_json(picture: Picture) -> dict[str, object]:
    """tar1090 opens its map at `lat` and `lon`: the middle of the receivers whose positions are public."""
    document: dict[str, object] = {"version": "wamstation", "refresh": REFRESH_MS, "history": 0}
    places = [(each.lat, each.lon) for each in picture.receivers.values() if None not in (each.lat, each.lon)]
    if places:
        lats, lons = np.array(places).T
        lat, lon, _ = to_geodetic(to_ecef(lats, lons, 0.0).mean(axis=0))
        document |= {"lat": round(float(lat), 2), "lon": round(float(lon), 2)}
    return document
