"""Hands each update to every service, with the state of the outputs added to its health."""

from collections.abc import Sequence

import structlog

from wamstation.messages import Health, OutputState, Update
from wamstation.ports import Output, Service

log = structlog.get_logger()


class Dispatcher:
    def __init__(self, services: Sequence[Service]) -> None:
        self._services = services
        self._outputs = [service for service in services if isinstance(service, Output)]
        self._ever_raised: set[str] = set()
        self._raised: set[str] = set()  # since the last health
        self.reasons: list[str] = []
        """The owner's other faults, which also make health `degraded`."""

    def publish(self, update: Update) -> None:
        if update.health:
            update.health = self._with_own_faults(update.health)
        for service in self._services:
            try:
                service.offer(update)
            except Exception:  # one output's fault must not stop the others
                name = getattr(service, "name", type(service).__name__)
                self._raised.add(name)
                if name not in self._ever_raised:
                    self._ever_raised.add(name)
                    log.exception("an output failed", output=name)

    def _with_own_faults(self, health: Health) -> Health:
        failures = {output.name: output.trouble for output in self._outputs}
        failures |= {name: f"The output {name} has failed: see the log." for name in sorted(self._raised)}
        self._raised.clear()
        reasons = [*filter(None, failures.values()), *self.reasons]
        states: dict[str, OutputState] = {name: "failing" if why else "ok" for name, why in failures.items()}
        status = "degraded" if reasons else health.status
        return health.model_copy(update={"status": status, "reasons": [*reasons, *health.reasons], "outputs": states})
