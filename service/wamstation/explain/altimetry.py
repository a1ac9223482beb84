"""Altitude as pilots use it: below the transition altitude, on the local QNH."""

from wamstation.messages import TrackReport
from wamstation.settings import Altimetry

STANDARD_HPA = 1013.25
# A setting this near the standard one shows only that the pilot has not set QNH.
UNSET_WITHIN_HPA = 0.1


def pressure_altitude_ft(pressure_hpa: float) -> float:
    """In the standard atmosphere: H = 145,442 ft × (1 - (p / p₀)^0.190263)."""
    return float(145_442 * (1 - (pressure_hpa / STANDARD_HPA) ** 0.190263))


def add_qnh_altitudes(reports: list[TrackReport], settings: Altimetry) -> None:
    """An altimeter shows the pressure altitude less that of its setting."""
    for report in reports:
        if report.pressure_altitude_ft is None or report.altitude_refuted:
            continue
        own_hpa = report.selected.pressure_hpa if report.selected else None
        if not (hpa := settings.qnh_hpa or (own_hpa and abs(own_hpa - STANDARD_HPA) > UNSET_WITHIN_HPA and own_hpa)):
            continue
        if (feet := round(report.pressure_altitude_ft - pressure_altitude_ft(hpa))) <= settings.transition_altitude_ft:
            report.qnh_altitude_ft, report.qnh_hpa = feet, hpa
            report.qnh_source = "configuration" if settings.qnh_hpa else "aircraft"
