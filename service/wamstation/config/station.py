"""The whole configuration of a station."""

from typing import Self

from pydantic import Field, model_validator

from wamstation.config.feeders import FeederSections
from wamstation.config.fields import ConfigPath, Name, Section
from wamstation.config.mqtt import Broker, Mqtt
from wamstation.config.outputs import OutputSections
from wamstation.config.sites import Receiver
from wamstation.settings import Altimetry, Tracking

DEFAULT_MIN_FREE_MB = 500


class RecordingSection(Section):
    """Save the feeds while the station runs."""

    folder: ConfigPath
    """Each start makes a recording in here, named for its UTC time."""
    min_free_mb: int = Field(DEFAULT_MIN_FREE_MB, ge=0)
    """Recording stops when the disk has less room than this."""


class Config(OutputSections, FeederSections, Section):
    """The configuration of `wamstation run`."""

    station: Name = "main"
    """The STATION in every topic."""
    receivers: list[Receiver] = Field(default_factory=list)
    receivers_file: ConfigPath | None = None
    """A `receivers.csv` with a `host` column. Its rows join `receivers`."""
    state_file: ConfigPath | None = None
    """Where the survey, the clocks and the tracks are kept across a restart."""
    mqtt: Mqtt | None = None
    broker: Broker = Broker()
    tracking: Tracking = Tracking()
    altimetry: Altimetry | None = None
    recording: RecordingSection | None = None

    @model_validator(mode="after")
    def _has_one_broker(self) -> Self:
        if self.mqtt and "broker" in self.model_fields_set:
            raise ValueError("[broker] sets up the embedded broker, which does not run beside [mqtt]. Keep one.")
        return self

    def broker_settings(self) -> Mqtt:
        """How to reach this station's broker, embedded or not."""
        return self.mqtt or Mqtt(port=self.broker.port)

    @property
    def takes_feeders(self) -> bool:
        return any(getattr(self, name) for name in FeederSections.model_fields)
