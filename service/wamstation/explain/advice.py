"""One plain sentence for each thing that can be wrong with a receiver: what was seen, and what to do."""

from wamstation.ingest.text_feeds import Form
from wamstation.messages import Fault

# The most serious first. `figure` is filled in with what was measured.
SENTENCES: dict[Fault, str] = {
    "wrong_format": "Its feed is {figure}: use the decoder's Beast output, usually port 30005.",
    "unknown_clock": "Its timestamps keep pace with no known clock (12 MHz, 20 MHz or GPS): check the decoder and "
    "the `clock` setting.",
    "no_timestamps": "{figure} of its frames have no timestamp: take the feed straight from the decoder's Beast port.",
    "two_clocks": "Two clocks share its stream ({figure} of frames are on the other): give each receiver a "
    "connection of its own, or turn on receiver ids.",
    "copy": "Its timestamps repeat those of {figure}, so it is the same antenna and is left out: feed each antenna "
    "once.",
    "late": "Its frames arrive {figure} late, after their bin has closed. Up to 3 s late, they still serve the "
    "aircraft that need them. Shorten the path or the decoder's flush interval, or raise `deadline_s`.",
    "flooding": "It sends more than a receiver can hear, or addresses that nobody else hears ({figure}): check what "
    "is connected.",
    "contradicts": "{figure} of its frames are heard by nobody else and contradict what an aircraft is proven to say, "
    "and are ignored: check its error correction, and who runs it.",
    "moving": "Its antenna is moving, so it is left out until it holds still: only a fixed antenna can help.",
    "timing_misfit": "Its timing does not fit, and no cause clearly explains it ({figure}), so it is left out: see "
    "`evidence`, and change nothing on a guess.",
    "unplaced": "It hears the network's aircraft, but not from where it is said to be, and is left out: check `lat`, "
    "`lon` and `height_m`.",
    "misplaced": "Its antenna is {figure} of the configured position: correct `lat` and `lon`.",
    "wrong_height": "Its antenna is {figure} than configured: `height_m` is in metres above the WGS-84 ellipsoid.",
    "clock_steps": "Its clock stepped {figure}, so the receiver is losing samples: check its power and USB cable.",
    "reflection": "It hears some aircraft only by a reflection ({figure}), and counts for little there: its position "
    "is not at fault, and a higher antenna may help.",
    "long_frames_offset": "Its long frames are stamped {figure}, which is corrected for: a relay that changes the "
    "format of the stamps does that.",
    "coarse_stamps": "Its timestamps have steps of {figure}, so it counts for little or nothing: use a decoder that "
    "stamps frames by its sample clock.",
    "crystal_off": "Its clock runs {figure}, which is corrected for: check the decoder's sample rate and the crystal.",
    "restarted": "Its clock restarted {figure}: see why the decoder was restarted.",
    "gps_unlocked": "Its GPS clock has lost its lock and is treated as free-running: check the GPS antenna.",
    "mistimed": "{figure} of its frames are mistimed and left out: update the decoder or its firmware.",
    "outage": "It had an outage, sending nothing for {figure} while others heard its aircraft: check its power and "
    "network.",
    "stalled": "Its feed stalled for {figure} and then came in a burst, too late to use: check its network.",
    "corrupt_stream": "Its stream is corrupt ({figure}): check the serial line or the relay that it comes through.",
    "several_ids": "Its stream also carries other receivers, which are ignored: add each with its own `beast_id`.",
    "looped_results": "Multilateration results are looped back into its feed ({figure} of frames) and dropped: send "
    "them to another decoder, or stop it forwarding them.",
    "duplicates": "{figure} of its frames are duplicates and dropped: look for a feed that is connected twice.",
    "noisy": "Its timing noise is {figure}, so it counts for little: check its gain, sample rate and decoder.",
}

WRONG_FORMS: dict[Form | None, str] = {
    "untimed_avr": "AVR text with no timestamps, as on port 30002",
    "sbs": "SBS (BaseStation) text, as on port 30003, which holds no frames",
    "json": "JSON, which holds no timed frames",
    "http": "the answer of a web server (HTTP)",
}

DISCONNECTED = "It is not connected: check that the decoder is running and can be reached."
SILENT = "It hears nothing while others near it do: check its antenna and decoder."
MOVED = "Its antenna seems to have moved, and it is left out until its new place is surveyed."
NO_SHARED_TRAFFIC = "It shares too few located aircraft with other receivers to be synchronised."

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def advise(fault: Fault, figure: str) -> str:
    return SENTENCES[fault].format(figure=figure)


def wrong_form(form: Form | None) -> str | None:
    """The advice for a feed of this kind of text, if it is of no use."""
    return advise("wrong_format", WRONG_FORMS[form]) if form in WRONG_FORMS else None


def percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.01 else f"{100 * share:.1f} %"


def compass(bearing_deg: float) -> str:
    return _COMPASS[round(bearing_deg / 45) % len(_COMPASS)]
