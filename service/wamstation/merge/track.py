"""One merged track, and the choice of the station that it follows.

Reports are chosen, not averaged. Neighbouring stations share receivers, so their errors are correlated by an unknown
amount, and an average would claim an accuracy that it does not have. A chosen report also goes out with no wait.
"""

from dataclasses import dataclass, field

from pydantic import ConfigDict, Field

from wamstation.messages import TrackReport

BETTER_BY = 0.7  # a rival's radius must be this much smaller, so that near equals do not take turns
TAKE_OVER_AFTER_S = 2.5  # two missed reports
END_AFTER_S = 10.0  # without a report, as when a station hangs with its connection open
SHORTEST_GAP_S = 0.5  # closer than this, two stations' reports are the same second's

_LATEST_UNIX_S = 1e11  # dates can still be written

Origin = tuple[str, str, int]
"""A station, and its own `icao` and `track_id` for a track."""


class StationReport(TrackReport):
    """A track report read from the broker. Other outputs rely on these bounds, so they are checked here."""

    model_config = ConfigDict(allow_inf_nan=False)

    icao: str = Field(pattern="^[0-9a-f]{6}$")
    time: float = Field(ge=0, le=_LATEST_UNIX_S)
    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=180)
    source: str | None = None
    """The station that made the report."""


@dataclass
class View:
    """What one station last said of a track."""

    report: StationReport
    heard_s: float
    track_id: int
    """The station's own. The report takes the merge's when it is published."""


@dataclass(eq=False)
class Track:
    icao: str
    track_id: int
    published: StationReport
    published_s: float
    owner: str
    begun_s: float
    views: dict[str, View]
    """In the order in which the stations joined."""
    mode_ac_origins: dict[str, Origin] = field(default_factory=dict)
    """By station, the Mode A/C tracks that are taken for this aircraft."""
    has_ended: bool = False

    @classmethod
    def begin(cls, icao: str, track_id: int, station: str, report: StationReport, now_s: float) -> "Track":
        return cls(icao, track_id, report, now_s, station, now_s, {station: View(report, now_s, report.track_id)})

    def hear(self, station: str, report: StationReport, now_s: float) -> bool:
        """True if the station takes the track over."""
        self.views[station] = View(report, now_s, report.track_id)
        if takes_over := station != self.owner and self._yields_to(report, now_s):
            self.owner = station
        return takes_over

    def is_news(self, station: str, report: StationReport) -> bool:
        gap_s = 0.0 if self.published.source == station else SHORTEST_GAP_S
        return station == self.owner and report.time > self.published.time + gap_s

    def publish(self, report: StationReport, now_s: float) -> StationReport:
        report.track_id, report.source = self.track_id, self.owner
        self.published, self.published_s = report, now_s
        return report

    def end(self) -> TrackReport:
        self.has_ended = True
        return self.published.model_copy(update={"status": "ended"})

    def _yields_to(self, rival: StationReport, now_s: float) -> bool:
        owner = self.views.get(self.owner)
        if owner is None or now_s - owner.heard_s > TAKE_OVER_AFTER_S:
            return True
        if rival.status != owner.report.status:
            return rival.status == "tracking"
        return rival.r95_m < BETTER_BY * owner.report.r95_m
