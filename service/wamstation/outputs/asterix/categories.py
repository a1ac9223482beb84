"""ASTERIX records: CAT020 edition 1.10 and CAT019 edition 1.3.

They are packed here because libasterix needs a whole core for 1,000 reports a second.
Items are keyed by their field reference number, their place in the category's record.
"""

import math
import struct
from collections.abc import Collection, Iterable, Iterator, Mapping

from wamstation.base.geodesy import FOOT_M, KNOT_M_PER_S
from wamstation.config.geoid import geoid_height_m
from wamstation.config.outputs import Asterix, ReferencePoint
from wamstation.messages import Health, ReceiverStatus, TrackReport, Transponder
from wamstation.outputs.asterix.plane import Placed
from wamstation.outputs.units import clamp, east_north_kt, plain_callsign, plain_squawk

TARGETS, STATUS = 20, 19
START_OF_CYCLE, PERIODIC, EVENT = 1, 2, 3  # I019/000
MAX_DATAGRAM_BYTES = 1400  # fits an Ethernet frame, so no datagram is fragmented
LEVEL_FPM = 300  # a smaller vertical rate counts as level flight
REPORT_PERIOD_S = 1.0  # a track's, and so the update period when no other is set

_DAY_S = 86_400
_MORE = 0x01  # the last bit of an octet says that another follows
_MODE_AC_MULTILATERATION, _MODE_S_MULTILATERATION = 0x80, 0x40  # I020/020: SSR and MS
_SPI, _ON_GROUND = 0x40, 0x10  # its second octet
_NOT_AN_ICAO_ADDRESS = 0x40  # and its third: CF = 1
_COMM_A_AND_B, _SPECIFIC_SERVICES, _STEPS_OF_25_FT, _IDENTIFIES = 0x2000, 0x80, 0x40, 0x20  # I020/230
_DUPLICATED_OR_ILLEGAL_ADDRESS = 16  # I020/030
_NOT_HEARD_IN_THIS_PERIOD = 0x2000  # I020/070
_NOT_VALIDATED = 0x8000  # I020/090
_LAST_REPORT, _COASTED, _SMOOTHED = 0x40, 0x20, 0x02  # I020/170
_CALLSIGN_DOWNLINKED = 0x80  # I020/245
_STANDARD_DEVIATIONS = 0x40  # I020/500
_OPERATIONAL, _DEGRADED, _NOGO, _OVERLOAD = 0x00, 0x40, 0x80, 0x20  # I019/550
_RECEIVES_1090, _GOOD, _ONLINE = 0x40, 0x08, 0x04  # I019/552
_BLOCK_HEAD = struct.Struct(">BH")


def _record(items: Mapping[int, bytes]) -> bytes:
    """The presence bitmap, seven items to an octet, and then the items in order."""
    numbers = sorted(items)
    bitmap = bytearray([_MORE] * ((numbers[-1] - 1) // 7) + [0])
    for number in numbers:
        octet, bit = divmod(number - 1, 7)
        bitmap[octet] |= 0x80 >> bit
    return bytes(bitmap) + b"".join([items[number] for number in numbers])


def _time_of_day(unix_s: float) -> bytes:
    return (round(unix_s * 128) % (_DAY_S * 128)).to_bytes(3)


def _short(value: float) -> bytes:
    return clamp(value, -0x8000, 0x7FFF).to_bytes(2, signed=True)


def _position(lat: float, lon: float, bits: int) -> bytes:
    """`bits` is how many of them 180 degrees take."""
    half_turn = 1 << bits
    east = (round(lon * half_turn / 180) + half_turn) % (2 * half_turn) - half_turn  # +180 is written as -180
    return struct.pack(">ii", round(lat * half_turn / 180), east)


def _track_status(report: TrackReport) -> bytes:
    rate_fpm = report.vertical_rate_fpm
    climb = 3 if rate_fpm is None else 1 if rate_fpm >= LEVEL_FPM else 2 if rate_fpm <= -LEVEL_FPM else 0
    state = {"tracking": 0, "coasting": _COASTED, "ended": _LAST_REPORT}[report.status]
    return bytes([state | climb << 3 | _SMOOTHED])


def _identification(callsign: str) -> bytes:
    letters = 0
    for letter in callsign.ljust(8):
        letters = letters << 6 | ord(letter) & 0x3F
    return bytes([_CALLSIGN_DOWNLINKED]) + letters.to_bytes(6)


def _squawk(squawk: str, age_s: float | None, settings: Asterix) -> bytes:
    is_stale = settings.marks and age_s is not None and age_s > (settings.period_s or REPORT_PERIOD_S)
    return (int(squawk, 8) | _NOT_HEARD_IN_THIS_PERIOD * is_stale).to_bytes(2)


def _velocity(east_kt: float, north_kt: float, turn_rad: float) -> bytes:
    cosine, sine = math.cos(turn_rad), math.sin(turn_rad)
    speeds_kt = cosine * east_kt + sine * north_kt, cosine * north_kt - sine * east_kt
    return b"".join(_short(4 * speed_kt * KNOT_M_PER_S) for speed_kt in speeds_kt)


def _accuracy(covariance_m2: tuple[float, float, float], turn_rad: float) -> bytes:
    """The correlation is left at zero: decoders read it as unsigned, and half of all correlations are negative."""
    east_m2, cross_m2, north_m2 = covariance_m2
    to_x_m2 = (north_m2 - east_m2) * math.sin(turn_rad) ** 2 + cross_m2 * math.sin(2 * turn_rad)
    x, y = (clamp(4 * math.sqrt(max(each, 0)), 0, 0xFFFF) for each in (east_m2 + to_x_m2, north_m2 - to_x_m2))
    return struct.pack(">BHHH", _STANDARD_DEVIATIONS, x, y, 0)


def _contributors(numbers: Collection[int]) -> bytes:
    """Receiver 1 is the last bit of the last octet."""
    octets = (max(numbers) + 7) // 8
    return bytes([octets]) + sum(1 << number - 1 for number in numbers).to_bytes(octets)


def _descriptor(report: TrackReport) -> bytes:
    technology = _MODE_AC_MULTILATERATION if report.mode_ac else _MODE_S_MULTILATERATION
    state = _ON_GROUND * bool(report.on_ground) | _SPI * bool(report.spi)
    if report.non_icao and not report.mode_ac:
        return bytes([technology | _MORE, state | _MORE, _NOT_AN_ICAO_ADDRESS])
    return bytes([technology | _MORE, state])


def _capability(report: TrackReport, transponder: Transponder) -> bytes:
    """Register 1,0 gives its bits 25, 33, 16 and 37 to 40. Without it, what has been heard shows the first two."""
    link = int(transponder.data_link.bits, 16) if transponder.data_link else 0
    services = link >> 31 & 1 or bool(report.selected or report.track_and_turn or report.heading_and_speed)
    status = 5 if report.spi else int(bool(report.on_ground))
    abilities = _SPECIFIC_SERVICES * services | _IDENTIFIES * (link >> 23 & 1 or bool(report.callsign))
    abilities |= _STEPS_OF_25_FT * (transponder.altitude_step_ft == 25) | (link >> 40 & 1) << 4 | link >> 16 & 0xF
    return (_COMM_A_AND_B | status << 10 | abilities).to_bytes(2)


def _downlinked(report: TrackReport, transponder: Transponder, period_s: float) -> dict[int, bytes]:
    """Item 250 has no age, so a register goes only in the period in which it was heard."""
    registers = {
        0x10: transponder.data_link,
        0x40: report.selected,
        0x50: report.track_and_turn,
        0x60: report.heading_and_speed,
    }
    fresh = [bytes.fromhex(r.bits) + bytes([number]) for number, r in registers.items() if r and r.age_s < period_s]
    items = {22: _capability(report, transponder)}
    if fresh:
        items[21] = bytes([len(fresh)]) + b"".join(fresh)
    if report.advisory:
        items[23] = bytes.fromhex(report.advisory.bits)
    return items


def target_record(
    settings: Asterix, report: TrackReport, placed: Placed | None, track_number: int | None, receivers: Collection[int]
) -> bytes:
    """One CAT020 record. With a Cartesian position, the velocity and the accuracy are on its axes."""
    turn_rad = placed.turn_rad if placed else 0.0
    items = {
        1: bytes([settings.sac, settings.sic]),
        2: _descriptor(report),
        3: _time_of_day(report.time),
        7: _track_status(report),
    }
    if not report.mode_ac:
        items[12] = bytes.fromhex(report.icao)
    if settings.wgs84 or not placed:
        items[4] = _position(report.lat, report.lon, bits=25)
    if placed:
        items[5] = b"".join(round(2 * each_m).to_bytes(3, signed=True) for each_m in (placed.x_m, placed.y_m))
    if track_number is not None:
        items[6] = track_number.to_bytes(2)
    if squawk := plain_squawk(report):
        items[8] = _squawk(squawk, report.squawk_age_s, settings)
    if velocity_kt := east_north_kt(report):
        items[9] = _velocity(*velocity_kt, turn_rad)
    if report.pressure_altitude_ft is not None:
        level = clamp(report.pressure_altitude_ft / 25, -0x2000, 0x1FFF) & 0x3FFF
        items[10] = (level | _NOT_VALIDATED * bool(report.altitude_refuted)).to_bytes(2)
    if callsign := plain_callsign(report):
        items[13] = _identification(callsign)
    if report.geometric_height_m is not None:
        items[15] = _short(report.geometric_height_m / FOOT_M / 6.25)
    if report.covariance_m2:
        items[19] = _accuracy(report.covariance_m2, turn_rad)
    if receivers:
        items[20] = _contributors(receivers)
    if report.transponder:
        items |= _downlinked(report, report.transponder, settings.period_s or REPORT_PERIOD_S)
    if settings.marks and not report.mode_ac and (report.duplicate_address or report.non_icao):
        items[24] = bytes([_DUPLICATED_OR_ILLEGAL_ADDRESS << 1])
    return _record(items)


def _sensor(number: int, status: ReceiverStatus) -> bytes:
    online = _ONLINE if status.state == "synchronised" else 0
    good = 0 if status.faults or status.state in ("disconnected", "silent") else _GOOD
    return bytes([number, _RECEIVES_1090 | good | online])


def _reference_items(point: ReferencePoint) -> dict[int, bytes]:
    """I019/610 is a height above sea level."""
    undulation_m = geoid_height_m(point.lat, point.lon) if point.undulation_m is None else point.undulation_m
    return {
        8: _position(point.lat, point.lon, bits=30),
        9: _short(4 * (point.height_m - undulation_m)),
        10: round(undulation_m).to_bytes(1, signed=True),
    }


def status_record(
    settings: Asterix, kind: int, time_s: float, health: Health, receivers: Mapping[int, ReceiverStatus]
) -> bytes:
    """One CAT019 record."""
    state = {"ok": _OPERATIONAL, "degraded": _DEGRADED}.get(health.status, _NOGO)
    items = {
        1: bytes([settings.sac, settings.sic]),
        2: bytes([kind]),
        3: _time_of_day(time_s),
        4: bytes([state | _OVERLOAD * health.overloaded]),
    }
    if settings.reference_point and kind != EVENT:
        items |= _reference_items(settings.reference_point)
    if receivers:
        items[6] = bytes([len(receivers)]) + b"".join(_sensor(*pair) for pair in sorted(receivers.items()))
    return _record(items)


def datagrams(category: int, records: Iterable[bytes]) -> Iterator[bytes]:
    """As few data blocks as hold the records, one to a datagram."""
    body = b""
    for record in records:
        if _BLOCK_HEAD.size + len(body) + len(record) > MAX_DATAGRAM_BYTES:
            yield _block(category, body)
            body = b""
        body += record
    if body:
        yield _block(category, body)


def _block(category: int, body: bytes) -> bytes:
    return _BLOCK_HEAD.pack(category, _BLOCK_HEAD.size + len(body)) + body
