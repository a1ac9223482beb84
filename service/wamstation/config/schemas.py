"""JSON Schema for the configuration and for each payload, made from the models."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from wamstation.config.station import Config
from wamstation.messages import Event, Health, Message, ReceiverStatus, TrackReport, UnlocatedAircraft

MODELS: dict[str, type[BaseModel]] = {
    "config": Config,
    "track": TrackReport,
    "receiver": ReceiverStatus,
    "health": Health,
    "event": Event,
    "unlocated": UnlocatedAircraft,
}


class _NoNulls(GenerateJsonSchema):
    """TOML has no null, and a payload leaves out what is not known."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        return {key: value for key, value in super().default_schema(schema).items() if value is not None}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schema(name: str) -> dict[str, Any]:
    model = MODELS[name]
    made = model.model_json_schema(schema_generator=_NoNulls)
    if issubclass(model, Message):
        made["required"] = ["schema", *made["required"]]
    return {"$schema": GenerateJsonSchema.schema_dialect, **made}
