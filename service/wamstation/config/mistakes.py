"""Validation that forgives the letter case of keys, and says each mistake as a sentence."""

import difflib
import re
from collections.abc import Iterable, Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from wamstation.base.runtime.errors import InputError
from wamstation.config.fields import HEIGHT_KEYS

MAX_MISTAKES_SHOWN = 20
Place = tuple[int | str, ...]

BOTH_HEIGHTS = (
    "Did you mean height_m, above the WGS-84 ellipsoid, or height_msl_m, above sea level as maps give it? "
    "Both are of the antenna, in metres unless the value ends in ft."
)

_FEET = re.compile(r"\s*(-?[\d.]+)\s*(ft|feet|')\s*", re.IGNORECASE)
_SOME_HEIGHT = re.compile(r"(.*_)?(alt|altitude|ele|elev|elevation|height|hgt|a?msl|asl)(_.*)?")
_OTHER_WORDS = {
    "latitude": "lat",
    "longitude": "lon",
    "long": "lon",
    "lng": "lon",
    "username": "user",
    "password": "password_file",
}


def refusal(mistakes: list[str]) -> InputError:
    if len(mistakes) > MAX_MISTAKES_SHOWN:
        mistakes = [*mistakes[:MAX_MISTAKES_SHOWN], f"... and {len(mistakes) - MAX_MISTAKES_SHOWN} more."]
    return InputError("\n".join(mistakes))


def suggestion(key: str, known: Iterable[str]) -> str | None:
    known = list(known)
    if "height_m" in known and _SOME_HEIGHT.fullmatch(key) and "acc" not in key:
        return "height_m"
    if _OTHER_WORDS.get(key) in known:
        return _OTHER_WORDS[key]
    return next(iter(difflib.get_close_matches(key, known, n=1, cutoff=0.7)), None)


def did_you_mean(key: str) -> str:
    return BOTH_HEIGHTS if key in HEIGHT_KEYS else f"Did you mean {key}?"


def fold_case(value: Any, annotation: Any) -> Any:
    """Spell keys and fixed words as the model does. Raises ValueError when two keys differ only in case."""
    if isinstance(value, list):
        return [fold_case(item, annotation) for item in value]
    if isinstance(value, str):
        words = (word for kind in _kinds(annotation) if get_origin(kind) is Literal for word in get_args(kind))
        return next((word for word in words if str(word).casefold() == value.casefold()), value)
    if not isinstance(value, dict) or any(get_origin(kind) is dict for kind in _kinds(annotation)):
        return value
    fields, folded = _fields(annotation), {}
    for key, item in value.items():
        if (name := key.lower()) in folded:
            raise ValueError(f"{name} is given twice, in different letter case.")
        folded[name] = fold_case(item, fields[name].annotation) if name in fields else item
    return folded


def describe(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """One sentence a mistake, starting with its key."""
    return [f"{_spell(detail['loc'])} {_cause(detail, model)}".strip() for detail in error.errors()]


def _kinds(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _kinds(argument)


def _fields(annotation: Any) -> dict[str, FieldInfo]:
    models = (kind for kind in _kinds(annotation) if isinstance(kind, type) and issubclass(kind, BaseModel))
    return {name: field for model in models for name, field in model.model_fields.items()}


def _fields_along(place: Place, annotation: Any) -> Iterator[FieldInfo]:
    for part in place:
        if field := _fields(annotation).get(str(part)):
            yield field
            annotation = field.annotation


def _spell(place: Place) -> str:
    parts = (
        f"[{part}]" if isinstance(part, int) else f".{part if part.isprintable() else repr(part)}" for part in place
    )
    return "".join(parts).removeprefix(".")


def _cause(detail: ErrorDetails, model: type[BaseModel]) -> str:
    value = detail["input"]
    match detail["type"]:
        case "value_error":
            return str(detail["ctx"]["error"])
        case "missing" if detail["loc"][-1] == "height_m" and "height_msl_m" in _section(detail["loc"], model):
            return "is missing. Give it, or height_msl_m for a height above sea level."
        case "missing":
            return "is missing."
        case "extra_forbidden":
            return _unknown_key(detail["loc"], model)
        case "model_type":
            return f"should be one table: write [{detail['loc'][0]}] above its keys."
        case "list_type" | "tuple_type" if isinstance(value, dict):
            return f"should be a list of tables: write [[{_spell(detail['loc'])}]] above each."
        case "float_parsing" if feet := _FEET.fullmatch(str(value)):
            return f"is in feet ({feet[1]}). Give metres: a foot is 0.3048 m."
        case "float_parsing" | "int_parsing":
            hint = " Write decimals with a point." if "," in str(value) else ""
            return f"is {value!r:.60}, not a {'whole ' if detail['type'] == 'int_parsing' else ''}number.{hint}"
    secret = any(not field.repr for field in _fields_along(detail["loc"], model))
    shown = "" if secret or isinstance(value, dict | list) else f"is {value!r:.60}, but "
    return f"{shown}{re.sub('^(Input|String|List|Tuple|Value) ', '', detail['msg'])}."


def _section(place: Place, model: type[BaseModel]) -> dict[str, FieldInfo]:
    """The keys that may stand beside this one."""
    section = [None, *_fields_along(place[:-1], model)][-1]
    return _fields(section.annotation if section else model)


def _unknown_key(place: Place, model: type[BaseModel]) -> str:
    key, known = str(place[-1]), _section(place, model)
    if len(place) > 1 and key in model.model_fields:
        return "belongs at the top of the file, above the first section."
    if match := suggestion(key, known):
        return f"is not a known key. {did_you_mean(match)}"
    return f"is not a known key. Known here: {', '.join(known)}."
