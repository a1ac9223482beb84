"""Thousands of mlat-clients in one process: real sockets, the real protocol, and only the frames that are asked for.

Like the stock client 0.4.2, each lists what it hears every 20 s, sends a packet about twice a second, sends only
the positions of an aircraft with ADS-B, and forgets every request when it connects anew.
"""

import json
import select
import socket
import time
import zlib
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from wamstation.base.arrays import run_starts, spans
from wamstation.base.geodesy import radio_horizon_m, to_ecef
from wamstation.simulate import faults
from wamstation.simulate.propagation import Air
from wamstation.simulate.transponders import Transponders

SLICE_S, SLICES_A_DRAW = 1.0, 5
PACKET_S, REPORT_S, HEARTBEAT_S = 0.45, 20.0, 120.0
TEN_FRAMES_S = 2.5  # it sends nothing of an aircraft until it has had ten frames
TICK_S, READ_S = 0.02, 0.25
TICKS_PER_S = 12e6
FLUSH_MARK = b"\x00\x00\xff\xff"
DF17_AIRBORNE = 17, 11


class Client:
    def __init__(self, site, port):
        self.socket = socket.create_connection(("127.0.0.1", port))
        self.socket.setblocking(False)
        hello = {"version": 3, "user": site.name, "lat": site.lat, "lon": site.lon, "alt": site.height_m}
        hello |= {"compress": ["zlib2"], "clock_type": "dump1090", "return_results": True, "return_stats": True}
        self.socket.sendall(json.dumps(hello).encode() + b"\n")
        self.welcomed, self.listed, self.sent_bytes = False, set(), 0
        self._deflater, self._inflater = zlib.compressobj(1, memLevel=4), zlib.decompressobj()
        self._unread = self._unsent = b""

    def send(self, text):
        packet = (self._deflater.compress(text) + self._deflater.flush(zlib.Z_SYNC_FLUSH))[: -len(FLUSH_MARK)]
        self._unsent += len(packet).to_bytes(2) + packet
        try:
            sent = self.socket.send(self._unsent)
        except BlockingIOError:
            return
        self._unsent, self.sent_bytes = self._unsent[sent:], self.sent_bytes + sent

    def say(self, key, value):
        self.send(json.dumps({key: value}, separators=(",", ":")).encode() + b"\n")

    def requests(self):
        """Those that have come, as whether to send and the addresses."""
        if not (data := self.socket.recv(1 << 16)):
            raise ConnectionError("the station hung up")
        self._unread += data
        if not self.welcomed and b"\n" in self._unread:
            welcome, _, self._unread = self._unread.partition(b"\n")
            if b'"deny"' in welcome:
                raise ConnectionError(welcome.decode())
            self.welcomed = True
            self.say("input_connected", "connected")
        while self.welcomed and len(self._unread) >= (end := 2 + int.from_bytes(self._unread[:2])):
            text, self._unread = self._inflater.decompress(self._unread[2:end] + FLUSH_MARK), self._unread[end:]
            for line in text.splitlines() if b"_sending" in text else ():
                if b"_sending" in line:
                    [(key, addresses)] = json.loads(line).items()
                    yield key == "start_sending", addresses


class AskedAir(Air):
    """Carries each flight's frames only to the receivers that are paired with it."""

    flight = receiver = np.zeros(0, np.int64)  # in order of flight

    def _pairs_in_reach(self, sent):
        first = self.flight.searchsorted(sent.flight)
        count = self.flight.searchsorted(sent.flight, "right") - first
        return np.repeat(np.arange(len(sent)), count), self.receiver[spans(first, count)]


class Crowd:
    """A `Restart` takes a client away and zeroes its counter. An `Outage` only takes it away."""

    def __init__(self, scenario, port):
        self.scenario, self._port, self._rng = scenario, port, np.random.default_rng(scenario.seed)
        receivers, flights = scenario.receivers, scenario.flights
        self._transponders = Transponders(scenario, [replace(f, reply_rate=0) if f.adsb else f for f in flights])
        self._air, self._sites = AskedAir(scenario), scenario.sites()
        self._flight_of = {flight.icao: number for number, flight in enumerate(flights)}
        self._life_s = np.array([(flight.start_s, flight.end_s) for flight in flights])
        self._lat, self._lon, self._height_m, self._range_m, self._noise_ns, self._delay_s = np.array(
            [(r.lat, r.lon, r.height_m, r.range_m, r.noise_ns, r.delay_s) for r in receivers]
        ).T
        self._reading_s, self._rate, self._wander = np.array(
            [(r.origin_s, r.rate_ppm * 1e-6, r.wander_ppb_per_root_s * 1e-9) for r in receivers]
        ).T
        self._absences = [
            (number, each.at_s, each.at_s + each.silence_s, True)
            for number, receiver in enumerate(receivers)
            for each in receiver.faults_of(faults.Restart)
        ] + [
            (number, each.at_s, each.at_s + each.duration_s, False)
            for number, receiver in enumerate(receivers)
            for each in receiver.faults_of(faults.Outage)
        ]
        self._phase, self._since_s = self._rng.random(len(receivers)), np.full(len(receivers), np.inf)
        self._asked = np.zeros((len(receivers), len(flights) + 1), bool)
        self._clients, self._by_descriptor, self._poll, self._waiting = {}, {}, select.epoll(), []
        self.lines, self.sent_bytes, self.hang_ups, self.behind_s = np.zeros(len(receivers)), 0, 0, 0.0

    def hearers(self, time_s):
        """Each flight with each receiver that has it in range, in order of flight."""
        flying = np.flatnonzero((self._life_s[:, 0] <= time_s) & (time_s < self._life_s[:, 1]))
        lat, lon, height_m = self._transponders.paths.at(flying, np.full(len(flying), time_s))
        aircraft, antennas = KDTree(to_ecef(lat, lon, height_m)), KDTree(to_ecef(self._lat, self._lon, self._height_m))
        pairs = aircraft.sparse_distance_matrix(antennas, self._range_m.max(), output_type="ndarray")
        horizon_m = radio_horizon_m(height_m)[pairs["i"]] + radio_horizon_m(self._height_m)[pairs["j"]]
        pairs = pairs[pairs["v"] < np.minimum(horizon_m, self._range_m[pairs["j"]])]
        pairs = pairs[np.argsort(pairs["i"], kind="stable")]
        return flying[pairs["i"]], pairs["j"].astype(np.int64)

    def present(self, time_s):
        present = np.ones(len(self._sites), bool)
        present[[number for number, from_s, to_s, _ in self._absences if from_s <= time_s < to_s]] = False
        return present

    def play(self, epoch_s):
        """In real time. Yields the scenario's time after each slice."""
        for index in range(round(self.scenario.duration_s / SLICE_S)):
            start_s = index * SLICE_S
            if index % SLICES_A_DRAW == 0:
                self._draw(start_s)
            self._come_and_go(start_s)
            self._report(start_s)
            self._prepare(start_s)
            self._send(start_s + SLICE_S, epoch_s)
            yield start_s + SLICE_S
        for number in list(self._clients):
            self._hang_up(number)

    def _draw(self, start_s):
        early = self._sent.take(self._sent.time_s >= start_s) if start_s else None
        sent = self._transponders.send(start_s, start_s + SLICES_A_DRAW * SLICE_S, self._rng)
        form, kind = sent.frame[:, 0] >> 3, sent.frame[:, 4] >> 3
        sent = sent.take((form != DF17_AIRBORNE[0]) | (kind == DF17_AIRBORNE[1]))
        self._sent = sent.join([early, sent]) if early else sent
        self._flight, self._receiver = self.hearers(start_s)

    def _come_and_go(self, now_s):
        for number, from_s, to_s, restarts in self._absences:
            if restarts and from_s <= now_s < to_s:
                self._reading_s[number] = 0.0
        for number in np.flatnonzero(self.present(now_s) != np.isfinite(self._since_s)).tolist():
            if number in self._clients:
                self._hang_up(number)
            elif now_s >= self._phase[number] * REPORT_S / 2:  # the first calls are spread over ten seconds
                client = self._clients[number] = Client(self._sites[number], self._port)
                self._by_descriptor[client.socket.fileno()], self._since_s[number] = number, now_s
                self._poll.register(client.socket, select.EPOLLIN)

    def _hang_up(self, number):
        client = self._clients.pop(number)
        self.sent_bytes += client.sent_bytes
        self._asked[number], self._since_s[number] = False, np.inf
        client.socket.close()

    def _report(self, now_s):
        due = ((now_s + self._phase * REPORT_S) % REPORT_S < SLICE_S) & (self._since_s < now_s - TEN_FRAMES_S)
        heard, pairs = {number: set() for number in np.flatnonzero(due).tolist()}, due[self._receiver]
        for flight, number in zip(self._flight[pairs].tolist(), self._receiver[pairs].tolist(), strict=True):
            heard[number].add(flight)
        for number, flights in heard.items():
            client, every = self._clients[number], self.scenario.flights
            seen, lost, client.listed = flights - client.listed, client.listed - flights, flights
            messages = [{key: [every[f].icao for f in some]} for key, some in (("seen", seen), ("lost", lost)) if some]
            if rates := {every[flight].icao.upper(): 1.25 for flight in flights if every[flight].adsb}:
                messages.append({"rate_report": rates})
            if now_s % HEARTBEAT_S < REPORT_S:
                messages.append({"heartbeat": {}})
            if messages:
                self._waiting.append((now_s, number, "".join(f"{json.dumps(each)}\n" for each in messages).encode()))

    def _prepare(self, start_s):
        """Make the packets of one slice."""
        flight, receiver, air = self._flight, self._receiver, self._air
        wanted = self._asked[receiver, flight]
        wanted &= np.maximum(self._since_s[receiver], self._life_s[flight, 0]) < start_s - TEN_FRAMES_S
        air.flight, air.receiver = flight[wanted], receiver[wanted]
        sent = self._sent.take((self._sent.time_s >= start_s) & (self._sent.time_s < start_s + SLICE_S))
        heard = air.carry(sent, self._rng) if len(sent) and wanted.any() else None
        if heard:
            self._pack(heard.take(np.argsort(heard.receiver * 10.0 + heard.time_s)), start_s)
        self._reading_s += SLICE_S * (1 + self._rate)
        self._rate += self._rng.normal(0, self._wander * np.sqrt(SLICE_S))

    def _pack(self, heard, start_s):
        who = heard.receiver
        reading_s = self._reading_s[who] + (heard.time_s - start_s) * (1 + self._rate[who])
        ticks = np.rint((reading_s + self._rng.normal(0, self._noise_ns[who] * 1e-9)) * TICKS_PER_S).astype(np.int64)
        digits, form = heard.frame.tobytes().hex().encode(), (heard.frame[:, 0] >> 3).tolist()
        lines = [
            b'{"%s":{"t":%d,"m":"%s"}}\n'
            % (b"ssync" if f == 17 else b"mlat", t, digits[at : at + (28 if f > 15 else 14)])
            for f, t, at in zip(form, ticks.tolist(), range(0, len(digits), 28), strict=True)
        ]
        phase = self._phase[who]
        due_s = (np.ceil(heard.time_s / PACKET_S - phase) + phase) * PACKET_S + self._delay_s[who]
        first = np.flatnonzero(run_starts(who, due_s))
        texts = [b"".join(lines[a:b]) for a, b in zip(first.tolist(), [*first[1:].tolist(), len(lines)], strict=True)]
        self._waiting += zip(due_s[first].tolist(), who[first].tolist(), texts, strict=True)
        self.lines += np.bincount(who, minlength=len(self.lines))

    def _send(self, until_s, epoch_s):
        self._waiting.sort(key=lambda packet: packet[:2])  # stable, so the two halves of a packet stay in order
        waiting, at, read_s = self._waiting, 0, -np.inf
        self.behind_s = max(self.behind_s, time.time() - epoch_s - until_s + SLICE_S)
        while True:
            now_s = min(time.time() - epoch_s, until_s)
            while at < len(waiting) and waiting[at][0] <= now_s:
                packet, (_, number, text), at = waiting[at][:2], waiting[at], at + 1
                while at < len(waiting) and waiting[at][:2] == packet:
                    text, at = text + waiting[at][2], at + 1
                if (client := self._clients.get(number)) and client.welcomed:
                    self._attempt(number, client.send, text)
            if now_s >= read_s + READ_S:
                read_s = now_s
                for descriptor, _ in self._poll.poll(0, len(self._sites)):
                    self._attempt(number := self._by_descriptor[descriptor], self._obey, number)
            if now_s >= until_s:
                break
            time.sleep(TICK_S)
        del waiting[:at]

    def _obey(self, number):
        for wanted, addresses in self._clients[number].requests():
            self._asked[number, [self._flight_of.get(address, -1) for address in addresses]] = wanted

    def _attempt(self, number, action, argument):
        try:
            action(argument)
        except ConnectionError:
            self.hang_ups += 1
            self._hang_up(number)
