"""`wamstation merge` behind a real Mosquitto, in real time: its CPU, its memory, its delay, and what it loses.

From the top of the checkout, on Linux: python -m benchmarks.merge

The stations are stand-ins that send prepared messages. All send at the same instant, as stations on NTP do. It exits 1
unless every aircraft comes out once for every second, and every receiver comes out.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from paho.mqtt import client as paho
from wamstation.messages import Unlocated, UnlocatedAircraft, Update
from wamstation.outputs.mqtt.packets import Outgoing, Splitter, publish_packet
from wamstation.outputs.mqtt.topics import Topics
from wamstation.settings import MAX_RECEIVERS

from benchmarks.measuring import machine, peak_mb, table
from tests.support import WAMSTATION, wait_for
from tests.support.mqtt import Mosquitto
from tests.support.outputs import NOON_S, health, receiver, track

SHARED = 0.4  # of the aircraft, which a neighbouring station also reports
CONTRIBUTORS, PEERS, UNLOCATED, STATUS_EVERY_S = 12, 40, 100, 5
SETTLING_S = 6  # after the last report: long enough for the receivers to come out once more
COUNTS = dict.fromkeys(("frames", "late", "shed", "duplicates", "outliers", "damaged", "garbage_bytes"), 123_456)


def names(args, station, first, count):
    return [f"feeder-{station}-{(first + number) % args.receivers:04}" for number in range(count)]


def reports(args, station, second):
    """A shared aircraft's radius grows at its own station and shrinks at the next, so that it is handed over."""
    for number in range(args.aircraft):
        is_own, is_shared = number % args.stations == station, number < SHARED * args.aircraft
        if is_own or (is_shared and (number + 1) % args.stations == station):
            gone = (second / args.seconds + number / args.aircraft) % 1
            report = track(
                icao=f"{number:06x}",
                track_id=number + 1,
                time=NOON_S + second,
                lat=round(35 + 25 * number / args.aircraft, 6),
                lon=round(number % args.stations * 3.123457 + second * 0.003217, 6),
                r95_m=round(20 + 80 * (gone if is_own else 1 - gone), 1),
                adsb_check="agrees",
                adsb_distance_m=12.0,
                adsb_lat=50.123456,
                adsb_lon=8.123456,
                receivers=names(args, station, number, CONTRIBUTORS),
            )
            yield Outgoing(Topics(f"s{station}").track(report.icao), report.to_json())


def statuses(args, station):
    clock = {"network": 1, "clock_format": "12mhz", "rate_error_ppm": 12.345, "clock_offset_s": 0.123456789}
    quality = {"clock_uncertainty_ns": 12.3, "outlier_share": 0.0123, "delay_s": 0.123, "frames_per_s": 345.6}
    receivers = [
        receiver(
            name, lat=35 + number / 40, peers=names(args, station, number + 1, PEERS), counts=COUNTS, **clock | quality
        )
        for number, name in enumerate(names(args, station, 0, args.receivers))
    ]
    reason = {"cause": "too_few_receivers", "reason": "Fewer than three sites hear the same frames.", "receivers": 2}
    unlocated = [Unlocated(icao=f"f{station:02x}{number:03x}", **reason) for number in range(UNLOCATED)]
    update = Update(receivers=receivers, unlocated=UnlocatedAircraft(time=NOON_S, aircraft=unlocated), health=health())
    return [Outgoing(topic, each.to_json(), retain=True) for topic, each in Topics(f"s{station}").retained(update)]


def packed(messages):
    return b"".join(map(publish_packet, messages))


def bare_socket(port, topic=None):
    """paho shakes hands, and then leaves the socket to this process, which must take little from the merge."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port, keepalive=0)
    wait_for(lambda: client.loop() == 0 and client.is_connected())
    if topic:
        answers = []
        client.on_subscribe = lambda *_: answers.append(True)
        client.subscribe(topic)
        wait_for(lambda: client.loop() == 0 and answers)
    connection = client.socket().dup()
    connection.setblocking(True)
    return connection


def listen(connection, chunks):
    with suppress(OSError):
        while data := connection.recv(1 << 20):
            chunks.append((time.monotonic(), data))


def cpu_s(pid):
    """How long the process has run, and how long its main thread has waited for a core."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    waited_ns = int(Path(f"/proc/{pid}/schedstat").read_text().split()[1])
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), waited_ns / 1e9


def prepare(args):
    """Make every burst, and return the function that sends them and gives the moment of each second."""
    stations = range(args.stations)
    bursts = [[packed(reports(args, station, second)) for station in stations] for second in range(args.seconds)]
    roll_calls = [packed(statuses(args, station)) for station in stations]

    def send(connections):
        sent_s, start_s = [], time.monotonic()
        for second, burst in enumerate(bursts):
            time.sleep(max(start_s + second - time.monotonic(), 0))
            sent_s.append(time.monotonic())
            for connection, tracks, roll_call in zip(connections, burst, roll_calls, strict=True):
                connection.sendall(tracks)
                if second % STATUS_EVERY_S == 0:
                    connection.sendall(roll_call.replace(b"%.1f" % NOON_S, b"%.1f" % (NOON_S + second)))
        time.sleep(max(start_s + args.seconds - time.monotonic(), 0))
        return sent_s

    return send


def run(args, folder, cleanup):
    """What was heard, when each second was sent, the cores that the merge and the broker took, and the merge's MB."""
    send = prepare(args)
    broker = cleanup.enter_context(Mosquitto(folder, f"allow_anonymous true\nmax_queued_messages {args.queue}"))
    stations = json.dumps([f"s{station}" for station in range(args.stations)])
    config, chunks = folder / "merge.toml", []
    config.write_text(f"[mqtt]\nport = {broker.port}\n[merge]\nstations = {stations}\n{args.outputs}\n")
    subscriber = cleanup.enter_context(bare_socket(broker.port, "wam/merged/#"))
    threading.Thread(target=listen, args=(subscriber, chunks), daemon=True).start()
    merge = cleanup.enter_context(
        subprocess.Popen([*WAMSTATION, "merge", "--config", config, "--log-level", "warning"])
    )
    cleanup.callback(merge.kill)
    connections = [cleanup.enter_context(bare_socket(broker.port)) for _ in range(args.stations)]
    wait_for(lambda: chunks)
    time.sleep(2)  # it has published, and its other connection is about to subscribe

    pids = merge.pid, broker.pid
    before_s = np.array([cpu_s(pid) for pid in pids])
    if args.stall_s:
        for at_s, number in (0, signal.SIGSTOP), (args.stall_s, signal.SIGCONT):
            threading.Timer(args.seconds / 2 + at_s, merge.send_signal, [number]).start()
    sent_s = send(connections)
    cores = (np.array([cpu_s(pid) for pid in pids]) - before_s) / args.seconds
    time.sleep(SETTLING_S)
    if "being dropped" in broker.log.read_text():
        print("The broker dropped messages: its queue was full.")
    return list(chunks), sent_s, cores, peak_mb(merge.pid)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--aircraft", type=int, default=5000)
    parser.add_argument("--stations", type=int, default=10)
    parser.add_argument("--receivers", type=int, default=min(1000, MAX_RECEIVERS), help="at each station")
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--queue", type=int, default=100_000, help="the broker's max_queued_messages")
    parser.add_argument("--stall-s", type=float, default=0, help="stop the merge this long, half way through")
    parser.add_argument("--outputs", default="", metavar="TOML", help="further sections for the merge")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        chunks, sent_s, cores, memory_mb = run(args, Path(folder), cleanup)

    splitter, came, delays_s, receivers, handovers = Splitter(), Counter(), [], set(), 0
    for heard_s, data in chunks:
        for topic, payload in splitter.split(data)[0]:
            if "/tracks/" in topic and (report := json.loads(payload))["status"] != "ended":
                second = round(report["time"] - NOON_S)
                came[report["icao"], second] += 1
                delays_s.append(heard_s - sent_s[second])
            elif "/receivers/" in topic and payload:
                receivers.add(topic)
            elif topic.endswith("/health"):
                handovers = json.loads(payload)["counts"].get("handovers", 0)
    lost, repeated = args.aircraft * args.seconds - len(came), came.total() - len(came)
    missing = args.stations * args.receivers - len(receivers)
    median_s, p99_s, most_s = np.percentile(delays_s or [np.nan], [50, 99, 100])
    figures = {
        "Aircraft, stations, receivers": f"{args.aircraft:,}, {args.stations}, {args.stations * args.receivers:,}",
        "Reports out, hand-overs": f"{came.total():,}, {handovers:,}",
        "Reports lost, reports repeated, receivers missing": f"{lost:,}, {repeated:,}, {missing:,}",
        "Cores of the merge, of the broker": f"{cores[0, 0]:.2f}, {cores[1, 0]:.2f}",
        "Share of the time that each waited for a core": f"{cores[0, 1]:.2f}, {cores[1, 1]:.2f}",
        "Peak memory of the merge, MB": f"{memory_mb:.0f}",
        "Station to subscriber: median, 99 %, most, s": f"{median_s:.2f}, {p99_s:.2f}, {most_s:.2f}",
    }
    print(table(["Figure", "Value"], figures.items()))
    print(f"{machine()}; load average {os.getloadavg()[0]:.1f}")
    return int(bool(lost or repeated or missing))


if __name__ == "__main__":
    sys.exit(main())
