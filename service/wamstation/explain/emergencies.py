"""Announces each emergency once."""

from wamstation.messages import Event, TrackReport


class Emergencies:
    def __init__(self) -> None:
        self._declared: dict[tuple[str, int], str] = {}

    def announce(self, reports: list[TrackReport]) -> list[Event]:
        events = []
        for report in reports if self._declared else filter(lambda each: each.emergency, reports):
            key = report.icao, report.track_id
            before = self._declared.pop(key, None)
            if report.emergency and report.status != "ended":
                self._declared[key] = report.emergency
                if report.emergency != before:
                    events.append(Event(time=report.time, kind="emergency", icao=report.icao, text=_words(report)))
        return events


def _words(report: TrackReport) -> str:
    name = f"{report.callsign} ({report.icao})" if report.callsign else report.icao
    if report.mode_ac:
        name = f"The Mode A/C aircraft with track ~{report.icao}"
    squawk = f", squawking {report.squawk}" if report.squawk else ""
    return f"{name} has declared an emergency: {str(report.emergency).replace('_', ' ')}{squawk}."
