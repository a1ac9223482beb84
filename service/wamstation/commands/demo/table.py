"""Prints the tracks, each with its distance from where the simulator put the aircraft."""

import numpy as np

from wamstation.messages import ReceiverStatus, TrackReport, Update
from wamstation.simulate import Truth

INTERVAL_S = 5.0
MAX_ROWS = 12  # with the summary, a table fits a small terminal

_HEADING = "icao    callsign       lat       lon  alt ft   kt  rx  r95 m  error m  ADS-B"


class TrackTable:
    """An output like any other: the station never sees the truth."""

    def __init__(self, truth: Truth, welcome: str) -> None:
        self._truth, self._welcome = truth, welcome
        self._tracks: dict[str, TrackReport] = {}
        self._receivers: dict[str, ReceiverStatus] = {}
        self._shown_s = 0.0

    async def start(self) -> None:
        print(self._welcome, flush=True)

    def offer(self, update: Update) -> None:
        self._receivers |= {status.name: status for status in update.receivers}
        for report in update.tracks:
            if report.status == "ended":
                self._tracks.pop(report.icao, None)
            else:
                self._tracks[report.icao] = report
        now_s = max((report.time for report in self._tracks.values()), default=0.0)
        if now_s >= self._shown_s + INTERVAL_S:
            self._shown_s = now_s
            print("\n".join(self._lines()), flush=True)

    async def stop(self) -> None:
        """Nothing is held back."""

    def _lines(self) -> list[str]:
        # Liars first, then the aircraft that only multilateration can show, with Mode A/C at their head.
        order = {"disagrees": 0, "unverified": 1, "none": 2, "agrees": 3}
        reports = sorted(
            self._tracks.values(), key=lambda report: (order[report.adsb_check], not report.mode_ac, report.icao)
        )
        errors_m = self._truth.errors_m(reports)
        lines = ["", _HEADING, *map(_row, reports[:MAX_ROWS], errors_m.tolist())]
        if len(reports) > MAX_ROWS:
            lines.append(f"... and {len(reports) - MAX_ROWS} more")
        ready = sum(status.state == "synchronised" for status in self._receivers.values())
        lines.append(
            f"{len(reports)} aircraft located, median error {np.median(errors_m):.0f} m. "
            f"{ready} of {len(self._receivers)} receivers synchronised."
        )
        return lines + [f"{name}: {status.advice}" for name, status in self._receivers.items() if status.faults]


def _row(report: TrackReport, error_m: float) -> str:
    altitude, speed = (
        "" if value is None else f"{value:.0f}" for value in (report.pressure_altitude_ft, report.ground_speed_kt)
    )
    lie = f" by {(report.adsb_distance_m or 0) / 1000:.1f} km" if report.adsb_check == "disagrees" else ""
    name = f"A/C {report.squawk or ''}" if report.mode_ac else report.callsign or ""
    return (
        f"{report.icao}  {name:8}  {report.lat:8.4f}  {report.lon:8.4f}  {altitude:>6}  {speed:>3}"
        f"  {len(report.receivers):2}  {report.r95_m:5.0f}  {error_m:7.0f}  {report.adsb_check}{lie}"
    )
