"""The picture in the form of readsb's aircraft.json."""

from wamstation.base.geodesy import FOOT_M
from wamstation.messages import TrackReport
from wamstation.publish.picture import Picture, one_per_address, readsb_address
from wamstation.publish.units import plain_callsign, plain_squawk

# Where readsb has another word.
_EMERGENCIES = {
    "medical": "lifeguard",
    "minimum_fuel": "minfuel",
    "no_communications": "nordo",
    "unlawful_interference": "unlawful",
}
_FROM_ARRIVAL_TIMES = ("alt_geom", "gs", "track", "geom_rate", "lat", "lon", "nic", "rc")


def _aircraft(report: TrackReport, now_s: float) -> dict[str, object]:
    callsign, height_m = plain_callsign(report), report.geometric_height_m
    age_s = round(max(now_s - report.time, 0.0), 1)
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
        "lat": report.lat,
        "lon": report.lon,
        "nic": 0,
        "rc": 0,
        "seen": age_s,
        "seen_pos": age_s,
        "r95_m": report.r95_m,
        "adsb_check": report.adsb_check,
    }
    known = {name: value for name, value in fields.items() if value is not None}
    return {**known, "mlat": [name for name in _FROM_ARRIVAL_TIMES if name in known], "tisb": []}


def aircraft_json(picture: Picture, now_s: float) -> dict[str, object]:
    aircraft = [_aircraft(report, now_s) for report in one_per_address(list(picture.tracks.values()))]
    return {"now": round(now_s, 3), "messages": picture.reports, "aircraft": aircraft}
