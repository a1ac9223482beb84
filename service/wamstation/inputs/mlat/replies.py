"""What the station tells its clients."""

import math
import time

from wamstation.base.geodesy import FOOT_M
from wamstation.inputs.mlat.wire import to_line
from wamstation.messages import ReceiverStatus, TrackReport

_ERROR_M_PER_GDOP = 300.0  # the client shows this times `gdop` as the error
_R95_PER_RMS = 1.73  # for a round error
_ADDRESSES_A_LINE = 1000


def result(track: TrackReport) -> bytes | None:
    """A position in the protocol's old form, which the client passes on exactly; its ECEF form uses a wrong foot.

    None for a track that adds nothing to the feeder's own ADS-B, or that the form cannot express.
    """
    if track.status != "tracking" or track.adsb_check == "agrees" or track.non_icao or track.duplicate_address:
        return None
    altitude_ft = track.pressure_altitude_ft
    if altitude_ft is None:
        if track.geometric_height_m is None:
            return None
        altitude_ft = round(track.geometric_height_m / FOOT_M)
    fields = {
        "@": round(track.time, 3),
        "addr": track.icao,
        "lat": round(track.lat, 6),
        "lon": round(track.lon, 6),
        "alt": altitude_ft,
        "gdop": round(track.r95_m / _R95_PER_RMS / _ERROR_M_PER_GDOP, 3),
        "nstations": len(track.receivers),
        "callsign": track.callsign,
        "squawk": track.squawk,
        "vrate": track.vertical_rate_fpm,
    }
    if track.ground_speed_kt is not None and track.track_deg is not None:
        fields["nsvel"] = round(track.ground_speed_kt * math.cos(math.radians(track.track_deg)), 1)
        fields["ewvel"] = round(track.ground_speed_kt * math.sin(math.radians(track.track_deg)), 1)
    return to_line({"result": fields})


def statistics(status: ReceiverStatus | None) -> bytes:
    """`bad_sync_timeout` is the length of a ban, and this station bans nobody."""
    peers = len(status.peers) if status and status.state == "synchronised" else 0
    outlier_percent = round(100 * ((status and status.outlier_share) or 0.0), 1)
    return to_line({"stats": {"peer_count": peers, "bad_sync_timeout": 0, "outlier_percent": outlier_percent}})


def heartbeat() -> bytes:
    return to_line({"heartbeat": {"server_time": round(time.time(), 3)}})


def selection(key: str, addresses: set[int]) -> list[bytes]:
    """`start_sending` or `stop_sending`."""
    digits = [f"{address:06x}" for address in sorted(addresses)]
    return [to_line({key: digits[at : at + _ADDRESSES_A_LINE]}) for at in range(0, len(digits), _ADDRESSES_A_LINE)]
