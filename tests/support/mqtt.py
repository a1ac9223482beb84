"""A real broker, and a subscriber that remembers what it heard."""

import getpass
import json
import subprocess
import threading

from paho.mqtt import client as paho

from tests.support import PATIENCE_S, free_port, listening, need, wait_for


class Mosquitto:
    """Mosquitto on a loopback port of its own. It can be stopped, and started again with no retained messages."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.log = folder / f"mosquitto-{self.port}.log"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self._process = None

    def start(self):
        with self.log.open("a") as log:
            self._process = subprocess.Popen([need("mosquitto"), "-c", self._config], stdout=log, stderr=log)
        wait_for(lambda: listening(self.port) or self._process.poll() is not None)
        assert self._process.poll() is None, self.log.read_text()

    @property
    def pid(self):
        return self._process.pid

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


class Subscriber:
    """Listens in a thread, so it serves blocking and async tests alike. An empty payload is kept as None."""

    def __init__(self, port, topic="#", user=None, password=None, tls=None):
        self.messages = []
        self.retained = {}
        subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.username_pw_set(user, password)
        if tls:
            self.client.tls_set_context(tls)
        self.client.on_connect = lambda *_: self.client.subscribe(topic)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = self._keep
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def _keep(self, _client, _data, message):
        payload = json.loads(message.payload) if message.payload else None
        if message.retain:
            self.retained[message.topic] = payload
        self.messages.append((message.topic, payload))

    def on(self, pattern):
        """The payloads so far on the topics that match."""
        return [payload for topic, payload in list(self.messages) if paho.topic_matches_sub(pattern, topic)]

    def latest(self, pattern):
        """The newest payload on the topics that match; empty if there is none, or it was cleared."""
        return ([None, *self.on(pattern)])[-1] or {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
