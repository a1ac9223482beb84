"""Lays the findings out as one HTML file that needs nothing else."""

import math
import re
from datetime import timedelta
from html import escape

from wamstation.outputs.report.collect import MAX_TRACKS, Findings, Point, Receiver, Track
from wamstation.outputs.report.plots import clock_text, time_plot
from wamstation.outputs.report.sheet import distance_text, page_from

_BAR_DECADES = 5  # the bars run from 1 m to 100 km
_CLOCKS = {"12mhz": "12 MHz", "20mhz": "20 MHz", "gps": "GPS", None: "unknown"}


def _prose(text: str) -> str:
    """A sentence of the station's, with each setting that it names in backticks set as code."""
    return re.sub("`([^`]+)`", r"<code>\1</code>", escape(text))


def _figures(findings: Findings) -> str:
    """Mode A/C tracks are counted apart from aircraft: one that is lost and found again has two."""
    agreeing, tracks = findings.agreeing, [track for track in findings.tracks.values() if not track.mode_ac]
    mode_ac = len(findings.tracks) - len(tracks)
    faulty = sum(bool(receiver.faults) for receiver in findings.receivers.values())
    without_adsb = len({track.icao for track in tracks} - {track.icao for track in tracks if track.claims})
    liars = len({track.icao for track in tracks if track.disagreements})
    figures = (
        (f"{len({track.icao for track in tracks}):,}", f"aircraft located, {without_adsb:,} without ADS-B"),
        *[(f"{mode_ac:,}", f"Mode A/C track{'s' * (mode_ac > 1)} besides")] * bool(mode_ac),
        (distance_text(agreeing.quantile_m(0.5)), "median distance to ADS-B"),
        (distance_text(agreeing.quantile_m(0.95)), "95th percentile"),
        (distance_text(agreeing.rms_m), "RMS"),
        (f"{findings.inside_r95 / agreeing.count:.0%}" if agreeing.count else "–", "inside r95"),
        (f"{liars:,}", "aircraft whose ADS-B disagreed"),
        (f"{faulty} of {len(findings.receivers)}", "receivers with a fault"),
    )
    return "".join(f"<li><b>{value}</b>{text}</li>" for value, text in figures)


def _remarks(findings: Findings) -> str:
    if not findings.reports:
        said = [*findings.health.reasons, *findings.health.notes] if findings.health else []
        return _prose(" ".join(["No aircraft was located.", *said]))
    remarks = [
        f"Of {findings.reports:,} tracking reports, {findings.agreeing.count:,} had an ADS-B position that was "
        f"verified, and give the distances above; {findings.disagreements:,} had a false one, and are left out. "
        "ADS-B has errors of its own, and they count in these distances."
    ]
    if findings.adsb_calibrated:
        remarks.append(
            "That ADS-B also helped to calibrate, which flatters them. <code>wamstation evaluate</code> holds it out."
        )
    if findings.unlisted_reports:
        remarks.append(f"Only the first {MAX_TRACKS:,} aircraft are counted, listed and drawn.")
    if findings.step_s > 1:
        remarks.append(f"The map has a point every {findings.step_s:g} s.")
    return " ".join(remarks)


def _track_row(number: int, track: Track) -> str:
    bar = min(math.log10(max(track.rms_m or 1, 1)) / _BAR_DECADES, 1)
    cells = (
        f"<button>{'Mode A/C' if track.mode_ac else escape(track.icao)}</button>",
        escape(f"squawk {track.squawk}" if track.mode_ac and track.squawk else track.callsign or ""),
        f'<i style="width:{bar:.1%}"></i>',
        distance_text(track.rms_m),
        distance_text(track.worst_m if track.claims else None),
        distance_text(track.radii_m / track.reports),
        f"{track.reports:,}",
        f"{track.disagreements:,} false"
        if track.disagreements
        else "agrees"
        if track.agreements
        else "unverified"
        if track.claims
        else "none",
    )
    kind = "disagrees" if track.disagreements else ""
    return f'<tr data-track="{number}" class="{kind}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'


def _receiver_facts(receiver: Receiver) -> str:
    latest = receiver.latest
    facts = [
        f"{_CLOCKS[latest.clock_format]} clock",
        f"synchronised in {receiver.synchronised / receiver.statuses:.0%} of its reports",
        None if latest.noise_ns is None else f"noise {latest.noise_ns:.0f} ns",
        None if latest.outlier_share is None else f"outliers {latest.outlier_share:.1%}",
        None if latest.site_sigma_m is None else f"site known to {latest.site_sigma_m:.0f} m",
        f"{latest.steps} clock step{'s' * (latest.steps > 1)}" if latest.steps else None,
    ]
    return " · ".join(filter(None, facts))


def _receiver_section(receiver: Receiver, span_s: tuple[float, float]) -> str:
    latest, points, steps_s = receiver.latest, receiver.points, [step.time for step in receiver.steps]
    notes = [
        f"<b>{fault.replace('_', ' ')}</b> from {clock_text(since_s)}. {_prose(receiver.advice.get(fault, ''))}"
        for fault, since_s in receiver.faults.items()
    ]
    if latest.advice and not latest.faults:
        notes.append(f"<b>{latest.state}</b> at the end. {_prose(latest.advice)}")
    offsets_ms = [(point.time, point.offset_s and 1000 * point.offset_s) for point in points]
    plots = (
        time_plot("Gained, ms", offsets_ms, span_s, steps_s, 0.001),
        time_plot("Rate error, ppm", [(p.time, p.rate_ppm) for p in points], span_s, steps_s, 0.1),
        time_plot("Uncertainty, ns", [(p.time, p.uncertainty_ns) for p in points], span_s, steps_s, 2, True),
    )
    return (
        f'<section class="receiver{" fault" * bool(receiver.faults)}">'
        f"<h3>{escape(latest.name)} <small>{_receiver_facts(receiver)}</small></h3>"
        f"{''.join(f'<p>{note}</p>' for note in notes)}<div>{''.join(plots)}</div></section>"
    )


def _map_point(point: Point, start_s: float) -> list[float]:
    """Time, latitude and longitude; then the claimed ones, if any, and 1 if they are false."""
    located = [round(point.time - start_s), round(point.lat, 5), round(point.lon, 5)]
    if point.adsb_lat is None or point.adsb_lon is None:
        return located
    return [*located, round(point.adsb_lat, 5), round(point.adsb_lon, 5), int(point.disagrees)]


def _map_data(findings: Findings, tracks: list[Track]) -> dict[str, object]:
    sites = [
        {"name": name, "lat": receiver.latest.lat, "lon": receiver.latest.lon, "fault": bool(receiver.faults)}
        for name, receiver in findings.receivers.items()
        if receiver.latest.lat is not None
    ]
    paths = [[_map_point(point, findings.start_s) for point in track.points] for track in tracks]
    return {"step_s": findings.step_s, "sites": sites, "tracks": paths}


def _period(findings: Findings) -> str:
    if findings.start_s > findings.end_s:
        return "Nothing was received."
    length = timedelta(seconds=round(findings.end_s - findings.start_s))
    return f"From {clock_text(findings.start_s, with_date=True)} UTC, for {length}."


def render(title: str, findings: Findings) -> str:
    tracks = sorted(findings.tracks.values(), key=lambda track: (-(track.rms_m or 0), track.icao))
    receivers = sorted(findings.receivers.values(), key=lambda receiver: (not receiver.faults, receiver.latest.name))
    span_s = findings.start_s, findings.end_s
    return page_from(
        "report",
        _map_data(findings, tracks),
        title=escape(title),
        period=_period(findings),
        figures=_figures(findings),
        remarks=_remarks(findings),
        rows="\n".join(_track_row(number, track) for number, track in enumerate(tracks)),
        receivers="\n".join(_receiver_section(receiver, span_s) for receiver in receivers),
    )
