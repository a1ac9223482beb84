"""The keys of a section that takes connections on one address or several."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from wamstation.config.fields import Endpoint, Section

MAX_FURTHER_ADDRESSES = 63  # more than one machine has interfaces and former ports


def _one_or_many(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


Endpoints = Annotated[list[Endpoint], BeforeValidator(_one_or_many)]


class Listening(Section):
    listen: Endpoint | None = None
    also_listen: Endpoints = Field(default_factory=list, max_length=MAX_FURTHER_ADDRESSES)
    """Further addresses, which serve as `listen` does."""

    @property
    def addresses(self) -> list[Endpoint]:
        return [self.listen, *self.also_listen] if self.listen else []

    @field_validator("listen", mode="before")
    @classmethod
    def _is_one(cls, value: object) -> object:
        if isinstance(value, list):
            raise ValueError("takes one address. Put the others in also_listen, which is a list.")
        return value

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        if self.also_listen and not self.listen:
            raise ValueError("has also_listen without listen.")
        if repeated := [each for each in self.also_listen if self.addresses.count(each) > 1]:
            raise ValueError(f"listens on {repeated[0]} twice.")
        return self
