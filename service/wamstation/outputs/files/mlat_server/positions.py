"""Track reports in the columns of mlat-server's --write-csv."""

import math
from collections import defaultdict
from decimal import Decimal

import numpy as np
from scipy.spatial import KDTree

from wamstation.base.geodesy import FOOT_M, to_ecef
from wamstation.messages import ReceiverStatus, TrackReport, Update
from wamstation.outputs.files.cells import csv_lines
from wamstation.outputs.picture import one_per_address
from wamstation.outputs.units import plain_callsign, plain_squawk

SAME_SITE_M = 1000.0  # mlat-server counts receivers this close as one
_UNKNOWNS = 4  # three coordinates and the time of sending
_UNKNOWN_ERROR = -1


def measured(reports: list[TrackReport]) -> list[TrackReport]:
    """mlat-server has no way to mark a prediction, an address that is not ICAO's, or a second user of one."""
    live = one_per_address([report for report in reports if report.status != "ended" and not report.non_icao])
    return [report for report in live if report.status == "tracking"]


def _neighbours(receivers: list[ReceiverStatus]) -> dict[str, set[str]]:
    """Who shares a site with whom. A private receiver shares none, or the count would give it away."""
    public = [each for each in receivers if each.lat is not None and each.lon is not None]
    lat, lon = np.array([(each.lat, each.lon) for each in public], float).reshape(-1, 2).T
    neighbours = defaultdict(set)
    for one, other in KDTree(to_ecef(lat, lon, 0.0)).query_pairs(SAME_SITE_M):
        neighbours[public[one].name].add(public[other].name)
        neighbours[public[other].name].add(public[one].name)
    return dict(neighbours)


class PositionRows:
    def __init__(self) -> None:
        self._neighbours: dict[str, set[str]] = {}

    def encode(self, update: Update) -> bytes:
        if update.health:  # every receiver comes with it
            self._neighbours = _neighbours(update.receivers)
        return csv_lines(map(self._row, measured(update.tracks)))

    def _sites(self, names: list[str]) -> int:
        shared = self._neighbours
        return sum(name not in shared or shared[name].isdisjoint(names[:at]) for at, name in enumerate(names))

    def _row(self, report: TrackReport) -> list[object]:
        """There is one estimate, so it fills both the raw columns and the filtered ones."""
        covariance_m2, callsign, sites = report.covariance_m2, plain_callsign(report), self._sites(report.receivers)
        error_m = round(math.sqrt(max(covariance_m2[0] + covariance_m2[2], 0))) if covariance_m2 else _UNKNOWN_ERROR
        place = [Decimal(f"{degrees:.6f}") for degrees in (report.lat, report.lon)]  # a number, with no exponent
        row: list[object] = [f"{report.time:.3f}", report.icao.upper(), callsign and callsign.ljust(8)]
        row += [plain_squawk(report), *place, report.pressure_altitude_ft, error_m]
        row += [len(report.receivers), sites, ",".join(report.receivers)]
        row += [sites + (report.pressure_altitude_ft is not None) - _UNKNOWNS]
        if report.geometric_height_m is None or report.track_deg is None or report.ground_speed_kt is None:
            return [*row, report.vertical_rate_fpm]
        motion = round(report.geometric_height_m / FOOT_M), round(report.track_deg) % 360, round(report.ground_speed_kt)
        return [*row, *place, *motion, report.vertical_rate_fpm, error_m]
