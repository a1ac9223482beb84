"""What is wrong with the connection to the broker, judged over its attempts."""

import re
import time

import structlog

from wamstation.base.runtime.tasks import Backoff
from wamstation.config.fields import Endpoint
from wamstation.config.mqtt import Mqtt

# A restart of the broker ends one connection. Two clients with one identifier end each other's without cease.
SHORT_LIVES_IN_A_ROW = 3

log = structlog.get_logger()


class Link:
    """The state of one client's connection, which also goes to the log, each cause once."""

    def __init__(self, settings: Mqtt, station: str | None = None) -> None:
        """`station` is the name that the client's identifier is made from, if it has a fixed one."""
        self._log, self._station = log.bind(broker=str(Endpoint(settings.host, settings.broker_port))), station
        self._connected_s: float | None = None
        self._cause: str | None = None
        self._short_lives = 0

    @property
    def lasted_s(self) -> float:
        return 0.0 if self._connected_s is None else time.monotonic() - self._connected_s

    @property
    def trouble(self) -> str | None:
        """None until the first attempt has failed, so that a start is not a fault."""
        if self._short_lives >= SHORT_LIVES_IN_A_ROW and self.lasted_s < Backoff.SETTLED_S:
            return self._rivalry
        return self._cause and f"There is no connection to the MQTT broker: {self._cause.rstrip('.')}."

    def connected(self) -> None:
        self._connected_s, self._cause = time.monotonic(), None
        self._log.info("broker connected")

    def failed(self, cause: str) -> None:
        cause = re.sub(r"^\[Errno -?\d+\] ", "", cause)  # aiomqtt passes on only the text of the system's error
        was_connected = self._connected_s is not None
        if cause != self._cause:
            self._log.warning("broker lost" if was_connected else "broker not reached", cause=cause)
        self._short_lives = self._short_lives + 1 if was_connected and self.lasted_s < Backoff.SETTLED_S else 0
        self._connected_s, self._cause = None, cause
        if self._short_lives == SHORT_LIVES_IN_A_ROW:
            self._log.error("the broker keeps hanging up", advice=self._rivalry)

    @property
    def _rivalry(self) -> str:
        seen = "The MQTT broker keeps accepting the connection and then ending it"
        if self._station is None:
            return f"{seen}: check its access rules."
        return (
            f"{seen}: most likely another station on it is also named {self._station!r}. Give each its own "
            "`station`, or else check the broker's access rules."
        )
