"""Announces each emergency, and each collision avoidance advisory, once."""

from wamstation.messages import Event, TrackReport


class Emergencies:
    def __init__(self) -> None:
        self._declared: dict[tuple[str, int], tuple[str | None, str | None]] = {}

    def announce(self, reports: list[TrackReport]) -> list[Event]:
        events = []
        for report in reports if self._declared else filter(lambda each: each.emergency or each.advisory, reports):
            key, action = (report.icao, report.track_id), report.advisory.action if report.advisory else None
            emergency_before, action_before = self._declared.pop(key, (None, None))
            if not (report.emergency or action) or report.status == "ended":
                continue
            self._declared[key] = report.emergency, action
            if report.emergency not in (None, emergency_before):
                events.append(Event(time=report.time, kind="emergency", icao=report.icao, text=_emergency(report)))
            if action not in (None, action_before):
                text = f"{_name(report)} has a collision avoidance advisory: {str(action).replace('_', ' ')}."
                events.append(Event(time=report.time, kind="advisory", icao=report.icao, text=text))
        return events


def _name(report: TrackReport) -> str:
    if report.mode_ac:
        return f"The Mode A/C aircraft with track ~{report.icao}"
    return f"{report.callsign} ({report.icao})" if report.callsign else report.icao


def _emergency(report: TrackReport) -> str:
    squawk = f", squawking {report.squawk}" if report.squawk else ""
    return f"{_name(report)} has declared an emergency: {str(report.emergency).replace('_', ' ')}{squawk}."
