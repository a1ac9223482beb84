"""The configuration of `wamstation merge`."""

from typing import Self

from pydantic import Field, model_validator

from wamstation.config.fields import Name, Section
from wamstation.config.mqtt import Mqtt
from wamstation.config.outputs import OutputSections

MAX_STATIONS = 200


class Merge(Section):
    """What is merged."""

    stations: list[Name] = Field(min_length=1, max_length=MAX_STATIONS)
    """The stations to subscribe to."""


class MergeConfig(OutputSections, Section):
    """The configuration of `wamstation merge`."""

    station: Name = "merged"
    """The STATION in the topics of the merged picture."""
    merge: Merge
    mqtt: Mqtt = Field(default_factory=lambda: Mqtt.model_validate({}))
    """The broker that the stations publish to."""

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        stations = self.merge.stations
        if self.station in stations:
            raise ValueError(f"merge.stations holds {self.station!r}, this merge's own name. It would read itself.")
        if repeated := [name for name in stations if stations.count(name) > 1]:
            raise ValueError(f"merge.stations names {repeated[0]!r} twice.")
        return self
