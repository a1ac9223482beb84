"""Feeds that send text in place of Beast frames. AVR lines are translated, and other forms are named."""

import re
from typing import Literal

Form = Literal["avr", "untimed_avr", "sbs", "json", "http"]

# Up to the signal level, a line is the body of a Beast frame in hex.
_AVR = re.compile(
    rb"(?:[@%](?P<ticks>[0-9a-f]{12})|<(?P<ticks_and_signal>[0-9a-f]{14})|[*:])"
    rb"(?P<frame>[0-9a-f]{28}|[0-9a-f]{14}|[0-9a-f]{4});",
    re.IGNORECASE,
)
_UNFINISHED_AVR = re.compile(rb"[@%<*:][0-9a-f]{0,42}\Z", re.IGNORECASE)
_SIGNS: dict[Form, re.Pattern[bytes]] = {  # a web server may answer in JSON, and JSON may quote a frame
    "http": re.compile(rb"HTTP/\d(\.\d)? \d{3}|<!doctype html|<html", re.IGNORECASE),
    "json": re.compile(rb'[{,]\s*"\w+"\s*:'),
    "sbs": re.compile(rb"(MSG|MLAT),\d,|(SEL|ID|AIR|STA|CLK),,"),
    "avr": re.compile(rb"([@%]|<[0-9a-f]{2})[0-9a-f]{12}([0-9a-f]{14}){1,2};", re.IGNORECASE),
    "untimed_avr": re.compile(rb"[*:]([0-9a-f]{14}){1,2};", re.IGNORECASE),
}
_HEARTBEAT = b"*0000;"  # of AVR feeds with and without timestamps
_ESCAPE = b"\x1a"  # in every Beast frame, and in no text
_FRAME_STARTS = {4: b"\x1a1", 14: b"\x1a2", 28: b"\x1a3"}  # by the digits of the frame
_KEPT_BYTES = 64  # of a feed whose form is not known: more than any sign


def form_of(data: bytes) -> Form | None:
    """What kind of text these bytes are. None for Beast, and for what is not recognised."""
    return None if _ESCAPE in data else next((form for form, sign in _SIGNS.items() if sign.search(data)), None)


class TextFeeds:
    """Follows each feed into text and out of it, since a port can change its form at any time.

    `translate` has no need to see a chunk that holds a Beast escape byte, unless its feed is among `forms`.
    """

    def __init__(self) -> None:
        self.forms: dict[int, Form] = {}
        """Of the last lines that each text feed sent."""
        self._rest: dict[int, bytes] = {}

    def release(self, feed: int) -> None:
        self.forms.pop(feed, None)
        self._rest.pop(feed, None)

    def translate(self, feed: int, data: bytes) -> bytes:
        """The chunk with a Beast frame for each AVR line. All else is left in it, and so counts as garbage."""
        if _ESCAPE in data:
            self.release(feed)
            return data
        text = self._rest.pop(feed, b"") + data
        if form := "avr" if _SIGNS["avr"].search(text) else form_of(text):
            self.forms[feed] = form
        elif _HEARTBEAT in text:
            self.forms.setdefault(feed, "avr")
        if self.forms.get(feed) not in ("avr", "untimed_avr"):
            self._rest[feed] = text[-_KEPT_BYTES:]
            return data  # perhaps the middle of a Beast frame
        if unfinished := _UNFINISHED_AVR.search(text, max(len(text) - _KEPT_BYTES, 0)):
            text, self._rest[feed] = text[: unfinished.start()], unfinished[0]
        return _AVR.sub(_as_beast, text.translate(None, b"\r\n\t "))


def _as_beast(line: re.Match[bytes]) -> bytes:
    stamp = line["ticks_and_signal"] or (line["ticks"] or b"").ljust(14, b"0")
    body = bytes.fromhex((stamp + line["frame"]).decode())
    return _FRAME_STARTS[len(line["frame"])] + body.replace(_ESCAPE, _ESCAPE * 2)
