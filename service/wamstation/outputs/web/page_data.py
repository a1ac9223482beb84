"""What the display and the receivers' pages fetch."""

from collections.abc import Iterator

from wamstation.messages import ReceiverStatus
from wamstation.outputs.picture import Picture
from wamstation.outputs.triage import tone_of, worst_first
from wamstation.outputs.web.documents import json_parts, slices
from wamstation.outputs.web.history import History

_LISTED = (
    *("name", "state", "lat", "lon", "height_m", "clock_format", "rate_error_ppm", "clock_uncertainty_ns"),
    *("noise_ns", "frames_per_s", "heard_share", "faults", "advice"),
)


def _listed(status: ReceiverStatus) -> dict[str, object]:
    known = {field: value for field in _LISTED if (value := getattr(status, field)) is not None}
    return known | {"tone": tone_of(status)}


def _beside_receivers(picture: Picture, head: dict[str, object]) -> dict[str, object]:
    return head | {"health": picture.health, "unlocated": picture.unlocated, "events": list(picture.events)}


def tracks_parts(picture: Picture) -> Iterator[bytes]:
    return json_parts({}, "tracks", slices(list(picture.tracks.values())))


def station_parts(picture: Picture, head: dict[str, object]) -> Iterator[bytes]:
    """With every receiver in full, by name."""
    receivers = [picture.receivers[name] for name in sorted(picture.receivers)]
    return json_parts(_beside_receivers(picture, head), "receivers", slices(receivers))


def overview_parts(picture: Picture, head: dict[str, object]) -> Iterator[bytes]:
    """With as much of each receiver as a list and a map need, the worst first."""
    groups = (list(map(_listed, group)) for group in slices(worst_first(picture.receivers.values())))
    return json_parts(_beside_receivers(picture, head), "receivers", groups)


def receiver_document(picture: Picture, history: History, name: str) -> dict[str, object]:
    """Its aircraft are only counted, since their places would show where a private receiver is."""
    status = picture.receivers[name]
    helped = [report for report in picture.tracks.values() if name in report.receivers]
    return {
        "receiver": status,
        "tone": tone_of(status),
        "peers": [_listed(picture.receivers[peer]) for peer in sorted(status.peers) if peer in picture.receivers],
        "aircraft": len(helped),
        "aircraft_without_adsb": sum(report.adsb_check == "none" for report in helped),
        "reach": None if status.lat is None else picture.reach.get(name),
        "history": history.of(name),
    }
