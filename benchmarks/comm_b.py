"""Register 5,0 in a real capture, with each aircraft's ADS-B positions standing in for its track.

    python benchmarks/comm_b.py CAPTURE.beast     # of a receiver with a 12 MHz clock

A reading is right when it is within 10 kt and 5° of the aircraft's ADS-B velocity, which is not otherwise used.
"""

import argparse
from pathlib import Path

import numpy as np
import pyModeS
from wamstation.base.geodesy import KNOT_M_PER_S, length, local_axes, to_ecef
from wamstation.base.modes.frames import read_fields, to_hex
from wamstation.base.modes.places import blank_memory, decode_places, place_codes
from wamstation.decode.comm_b import Motion, Readings, identify
from wamstation.decode.fields import Field, may_be_unnumbered, message_of
from wamstation.storage.recording.capture import Block, Capture

# A track is a line through the positions of the last so many seconds, with this much doubt of its velocity.
SPAN_S, FEWEST_POSITIONS, DOUBT_M_PER_S = 8.0, 4, 10.0
FRESH_S = 2.0


def held_against_adsb(path):
    """The counts of replies that pyModeS reads as 5,0, of those accepted, and of the accepted that are right."""
    block = Block.join(list(Capture(path).blocks()))
    frames, time_s = read_fields(block.head, block.tail), block.ticks / 12e6
    rows, code = place_codes(frames)
    rows, code = rows[frames.usable[rows]], code[frames.usable[rows]]
    addresses, aircraft = np.unique(frames.address[rows], return_inverse=True)
    lat, lon = decode_places(aircraft, time_s[rows], code, blank_memory(len(addresses))).T
    position = to_ecef(lat, lon, frames.altitude_m[rows])
    speeds = np.flatnonzero(frames.usable & (frames.type_code == 19))

    def decoded(row):
        return pyModeS.decode(to_hex(int(frames.head[row]), int(frames.tail[row])))

    counts = np.zeros(3, int)
    for reply in np.flatnonzero(frames.usable & may_be_unnumbered(frames)):
        age_s, own = time_s[reply] - time_s, frames.address == frames.address[reply]
        track = np.flatnonzero(own[rows] & (age_s[rows] > 0) & (age_s[rows] < SPAN_S) & np.isfinite(position[:, 0]))
        truths = speeds[own[speeds] & (abs(age_s[speeds]) < FRESH_S)]
        if len(track) < FEWEST_POSITIONS or not len(truths) or "track" not in (truth := decoded(truths[0])):
            continue
        velocity = local_axes(lat[track[-1]], lon[track[-1]]) @ np.polyfit(-age_s[rows[track]], position[track], 1)[0]
        readings = Readings.of(message_of(frames, np.array([reply])))
        motion = Motion(velocity[None], np.array([DOUBT_M_PER_S]), frames.altitude_m[rows[track[-1:]]])
        accepted = identify(readings, motion)[0] == Field.TRACK_AND_TURN
        turned_deg = abs((np.degrees(readings.track_rad[0]) - truth["track"] + 180) % 360 - 180)
        right = turned_deg <= 5 and abs(length(readings.velocity())[0] / KNOT_M_PER_S - truth["groundspeed"]) <= 10
        counts += decoded(reply).get("bds") == "5,0" or accepted, accepted, accepted and right
    return counts.tolist()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("capture", type=Path)
    readings, accepted, right = held_against_adsb(parser.parse_args().capture)
    print(f"{readings:,} readings: {accepted / readings:.1%} accepted, and {right / accepted:.1%} of those right")
