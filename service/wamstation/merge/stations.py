"""What the stations say of themselves, and the same said once for all of them."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from typing import get_args

from wamstation.messages import CalibrationState, Health, HealthStatus, ReceiverStatus, Unlocated
from wamstation.settings import MAX_RECEIVERS

SILENT_AFTER_S = 15.0  # three missed health messages


@dataclass
class Station:
    name: str
    heard_s: float
    """When its health last came, or else when the merge started."""
    health: Health | None = None
    receivers: dict[str, ReceiverStatus] = field(default_factory=dict)
    unlocated: list[Unlocated] = field(default_factory=list)

    def note_receiver(self, name: str, status: ReceiverStatus | None) -> None:
        if status is None:
            self.receivers.pop(name, None)
        elif name in self.receivers or len(self.receivers) < MAX_RECEIVERS:
            self.receivers[name] = status

    def state(self, now_s: float) -> Health:
        """Its health, allowing for silence."""
        said_farewell = self.health and self.health.status == "offline"
        if now_s - self.heard_s > SILENT_AFTER_S and not said_farewell:
            since = f"for over {SILENT_AFTER_S:g} s." if self.health else "yet. Check its name and its broker."
            return Health(status="offline", reasons=[f"Nothing has been heard from it {since}"])
        return self.health or Health(status="starting", reasons=[])


def merged_receivers(live: list[Station], everyone: Iterable[Station]) -> list[ReceiverStatus]:
    """Each receiver as the first station that has it synchronised sees it, with network numbers made distinct.

    One that any station keeps private stays private.
    """
    chosen: dict[str, tuple[str, ReceiverStatus]] = {}
    private = {name for station in everyone for name, status in station.receivers.items() if status.lat is None}
    for station in live:
        for name, status in station.receivers.items():
            if name not in chosen or (status.state == "synchronised" != chosen[name][1].state):
                chosen[name] = station.name, status
    networks: dict[tuple[str, int], int] = {}
    receivers = []
    for station_name, status in chosen.values():
        status = _without_position(status) if status.name in private else status.model_copy()
        if status.network is not None:
            status.network = networks.setdefault((station_name, status.network), len(networks) + 1)
        receivers.append(status)
    return receivers


def _without_position(status: ReceiverStatus) -> ReceiverStatus:
    """Advice goes too, since it may give corrected coordinates."""
    if status.lat is None:
        return status.model_copy()
    return status.model_copy(update=dict.fromkeys(("lat", "lon", "height_m", "site_error", "site_sigma_m", "advice")))


def merged_unlocated(live: list[Station], located: Container[str]) -> list[Unlocated]:
    """Those that no station locates, each with the reason of the station that hears it best."""
    everything = sorted((each for station in live for each in station.unlocated), key=lambda each: each.receivers)
    return list({each.icao: each for each in everything if each.icao not in located}.values())


def merged_health(states: dict[str, Health]) -> Health:
    """The parts of health that follow from the stations' own. Accuracy and calibration are the worst one's."""
    statuses = {state.status for state in states.values()}
    status: HealthStatus = (
        "degraded" if statuses & {"degraded", "offline"} else "ok" if "ok" in statuses else "starting"
    )
    live = [state for state in states.values() if state.status != "offline"]
    calibrations = {state.calibration for state in live}
    reasons = [
        " ".join([f"Station {name} is {state.status}.", *state.reasons])
        for name, state in states.items()
        if state.status in ("degraded", "offline")
    ]
    return Health(
        status=status,
        reasons=reasons,
        notes=[f"Station {name} is starting." for name, state in states.items() if state.status == "starting"],
        calibration=next((each for each in get_args(CalibrationState)[::-1] if each in calibrations), None),
        sites_to_check=sorted({name for state in live for name in state.sites_to_check}),
        latency_s=max((state.latency_s for state in live), default=0.0),
        overloaded=any(state.overloaded for state in live),
        accuracy=min(filter(None, (state.accuracy for state in live)), key=lambda each: each.inside_r95, default=None),
        interference=[region for state in live for region in state.interference],
        transmitters=[each for state in live for each in state.transmitters],
    )
