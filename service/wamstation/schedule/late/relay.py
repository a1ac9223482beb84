"""Chooses, for each aircraft, between the prompt reports and the late ones, so that subscribers see one track."""

from dataclasses import dataclass, field

from wamstation.messages import TrackReport, Update
from wamstation.schedule.late.lane import DEADLINE_S

# A late report is worth its delay when the prompt radius is this wide and this many times its own, until only twice.
WIDE_M, TAKING_TIMES, KEEPING_TIMES = 300.0, 4.0, 2.0
# A lane that has said nothing of an aircraft for this long, beyond its own delay, has lost it.
SILENT_FOR_S = 2.0
ENDED_AFTER_S = 5.0
# Tracks that only the late lane has known are numbered from here, apart from the prompt ones.
FIRST_LATE_ID = 1_000_000


@dataclass
class _Served:
    """An aircraft that has had a late report. It keeps one track id until it ends."""

    last: TrackReport
    prompt_id: int | None  # of the track in each lane that stands for it
    late_id: int
    by_late: bool = True
    late_r95_m: float = 0.0
    twin_ids: set[int] = field(default_factory=set)  # of the prompt tracks of other aircraft with its address


class Relay:
    def __init__(self) -> None:
        self._prompt: dict[str, TrackReport] = {}  # the latest of each live track
        self._served: dict[str, _Served] = {}

    def merge(self, update: Update, late: list[TrackReport] | None, now_s: float) -> None:
        """Change `update` to carry the late reports that are needed. There are None while no lane runs."""
        if not self._served and late is None:
            self._prompt.clear()  # a lane takes longer to find its first aircraft than this takes to fill
            return
        reports = [chosen for report in update.tracks if (chosen := self._from_prompt(report))]
        reports += [chosen for report in late or () if (chosen := self._from_late(report))]
        for icao, served in list(self._served.items()):
            silent_s = now_s - served.last.time - DEADLINE_S
            served.by_late &= silent_s < SILENT_FOR_S
            if silent_s > ENDED_AFTER_S:
                reports.append(self._served.pop(icao).last.model_copy(update={"status": "ended"}))
        update.tracks = reports
        if update.unlocated:
            update.unlocated.aircraft = [each for each in update.unlocated.aircraft if each.icao not in self._served]
        if update.health and (count := sum(served.by_late for served in self._served.values())):
            update.health.notes.append(f"{count} aircraft are reported about 3 s late, since they need late feeds")

    def helped(self) -> set[int]:
        """The addresses that are being reported late."""
        return {int(icao, 16) for icao, served in self._served.items() if served.by_late}

    def end_all(self, update: Update) -> None:
        update.tracks = [chosen for report in update.tracks if (chosen := self._from_prompt(report))]
        update.tracks += [served.last.model_copy(update={"status": "ended"}) for served in self._served.values()]
        self._served.clear()

    def _from_prompt(self, report: TrackReport) -> TrackReport | None:
        if report.status == "ended":
            self._prompt.pop(report.icao, None)
        else:
            self._prompt[report.icao] = report
        if not (served := self._served.get(report.icao)):
            return report
        if report.track_id in served.twin_ids or (report.duplicate_address and report.track_id != served.prompt_id):
            (served.twin_ids.discard if report.status == "ended" else served.twin_ids.add)(report.track_id)
            return report
        if report.status == "ended":
            return None
        served.prompt_id = report.track_id
        if served.by_late and not report.duplicate_address and _is_poor(report, served.late_r95_m, KEEPING_TIMES):
            return None
        served.by_late = False
        return self._publish(served, report)

    def _from_late(self, report: TrackReport) -> TrackReport | None:
        prompt, served = self._prompt.get(report.icao), self._served.get(report.icao)
        if report.status == "ended" or (prompt and prompt.duplicate_address):
            return None
        if report.duplicate_address and not (served and served.late_id == report.track_id):
            return None
        if not (served and served.by_late):
            if prompt and prompt.time >= report.time and not _is_poor(prompt, report.r95_m, TAKING_TIMES):
                return None
            first = prompt or report.model_copy(update={"track_id": FIRST_LATE_ID + report.track_id, "time": 0.0})
            served = self._served.setdefault(
                report.icao, _Served(first, prompt.track_id if prompt else None, report.track_id)
            )
            served.by_late = True
        served.late_id, served.late_r95_m = report.track_id, report.r95_m
        return self._publish(served, report)

    def _publish(self, served: _Served, report: TrackReport) -> TrackReport | None:
        """Time never goes back."""
        if report.time <= served.last.time:
            return None
        served.last = report.model_copy(update={"track_id": served.last.track_id})
        return served.last


def _is_poor(prompt: TrackReport, late_r95_m: float, times: float) -> bool:
    return prompt.r95_m > max(WIDE_M, times * late_r95_m)
