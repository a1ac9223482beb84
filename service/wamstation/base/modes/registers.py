"""What the 56 bits of a Comm-B message say if they are of this register or that. pyModeS reads each once."""

from functools import lru_cache
from typing import Any

from pyModeS.decoder.bds import bds10, bds17, bds30, bds40, bds50, bds60

from wamstation.messages import Advisory, AdvisoryAction, HeadingAndSpeed, Selected, TrackAndTurn

_REMEMBERED = 1 << 13
_MODES = {"vnav_mode": "vnav", "altitude_hold_mode": "altitude_hold", "approach_mode": "approach"}
# The bits after the register's number: one sense for all threats, or else corrections for several.
_ONE_SENSE, _SEVERAL_THREATS = 1 << 47, 1 << 28


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


@lru_cache(maxsize=_REMEMBERED)
def is_data_link(message: int) -> bool:
    """Register 1,0."""
    return bds10.is_bds10(message)


@lru_cache(maxsize=_REMEMBERED)
def selected(message: int) -> Selected | None:
    """Register 4,0. A list of the registers that a transponder has can look like it."""
    if not bds40.is_bds40(message) or bds17.is_bds17(message):
        return None
    said = bds40.decode_bds40(message)
    return Selected(
        bits=f"{message:014x}",
        altitude_ft=said.get("selected_altitude_mcp"),
        fms_altitude_ft=said.get("selected_altitude_fms"),
        pressure_hpa=_rounded(said.get("baro_pressure_setting"), 1),
        modes=[name for key, name in _MODES.items() if said[key]] if "vnav_mode" in said else None,
    )


@lru_cache(maxsize=_REMEMBERED)
def track_and_turn(message: int) -> TrackAndTurn | None:
    """Register 5,0. Without a velocity nothing could bear it out."""
    if not {"true_track", "groundspeed"} <= (said := bds50.decode_bds50(message)).keys() or not bds50.is_bds50(message):
        return None
    return TrackAndTurn(
        bits=f"{message:014x}",
        track_deg=round(said["true_track"], 2),
        ground_speed_kt=said["groundspeed"],
        roll_deg=_rounded(said.get("roll"), 1),
        turn_deg_per_s=_rounded(said.get("track_rate"), 2),
        true_airspeed_kt=said.get("true_airspeed"),
    )


@lru_cache(maxsize=_REMEMBERED)
def heading_and_speed(message: int) -> HeadingAndSpeed | None:
    """Register 6,0. It too needs a direction and a speed."""
    said = bds60.decode_bds60(message)
    if not {"magnetic_heading", "indicated_airspeed"} <= said.keys() or not bds60.is_bds60(message):
        return None
    return HeadingAndSpeed(
        bits=f"{message:014x}",
        magnetic_heading_deg=round(said["magnetic_heading"], 1),
        indicated_airspeed_kt=said["indicated_airspeed"],
        mach=_rounded(said.get("mach"), 3),
        barometric_rate_fpm=said.get("baro_vertical_rate"),
        inertial_rate_fpm=said.get("inertial_vertical_rate"),
    )


@lru_cache(maxsize=_REMEMBERED)
def advisory(message: int) -> Advisory | None:
    """Register 3,0, if it holds a resolution advisory or the end of one."""
    if not message & (_ONE_SENSE | _SEVERAL_THREATS) or not bds30.is_bds30(message):
        return None
    said = bds30.decode_bds30(message)
    threat = said.get("threat_icao")
    return Advisory(bits=f"{message:014x}", action=_action(said), threat_icao=threat and threat.lower())


def _action(said: dict[str, Any]) -> AdvisoryAction:
    if said["ra_terminated"]:
        return "clear_of_conflict"
    if not said["issued_ra"]:
        return "several_threats"
    if not said["corrective"]:
        return "maintain_vertical_speed" if said["positive"] else "monitor_vertical_speed"
    if not said["positive"]:
        return "level_off"
    return "descend" if said["downward_sense"] else "climb"
