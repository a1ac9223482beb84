"""The files in schemas/ are promises. `make schemas` renews them, and only after a compatible change."""

import json
import math
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from wamstation.config.schemas import MODELS, schema

FOLDER = Path(__file__).parents[1] / "schemas"
LOWER_BOUNDS, UPPER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength"), ("maximum", "maxLength", "maxItems")


def published(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def fields(root, node=None, path=""):
    """Every value that a schema describes, by its path."""
    node = root if node is None else node
    if "$ref" in node:
        node = root["$defs"][node["$ref"].rpartition("/")[2]]
    found = {path: node}
    children = {**node.get("properties", {}), **dict(enumerate(node.get("prefixItems", ())))}
    for key, child in (children | ({"[]": node["items"]} if "items" in node else {})).items():
        found |= fields(root, child, f"{path}/{key}")
    return found


def breaks(old_schema, new_schema, is_input):
    """What would stop an old reader of a payload, or refuse an old configuration."""
    now = fields(new_schema)
    for path, old in fields(old_schema).items():
        if (new := now.get(path)) is None:
            yield f"{path} has gone"
            continue
        if is_input and "anyOf" not in old:  # a key may gain other forms, if it keeps the old one
            new = next((form for form in new.get("anyOf", ()) if form.get("type") == old.get("type")), new)
        if any(old.get(key) != new.get(key) for key in ("type", "anyOf", "const")):
            yield f"{path} has another type"
        if lost := set(old.get("enum", ())) - set(new.get("enum", old.get("enum", ()))):
            yield f"{path} has lost {sorted(lost)}"
        was, is_now = set(old.get("required", ())), set(new.get("required", ()))
        for key in is_now - was if is_input else was - is_now:
            yield f"{path}/{key} is {'now' if is_input else 'no longer'} required"
        raised = any(new.get(key, -math.inf) > old.get(key, -math.inf) for key in LOWER_BOUNDS)
        if is_input and (raised or any(new.get(key, math.inf) < old.get(key, math.inf) for key in UPPER_BOUNDS)):
            yield f"{path} has a narrower range"


@pytest.mark.parametrize("name", MODELS)
def test_models_are_compatible_with_what_is_published(name):
    assert list(breaks(published(name), schema(name), is_input=name == "config")) == []


@pytest.mark.parametrize("name", MODELS)
def test_what_is_published_is_current(name):
    Draft202012Validator.check_schema(published(name))
    assert published(name) == schema(name), "run `make schemas`"


@pytest.mark.parametrize(
    ("name", "change", "found"),
    [
        ("track", lambda s: s["properties"].pop("callsign"), ["/callsign has gone"]),
        ("track", lambda s: s["properties"]["time"].update(type="string"), ["/time has another type"]),
        ("track", lambda s: s["properties"]["status"]["enum"].remove("ended"), ["/status has lost ['ended']"]),
        ("track", lambda s: s["required"].remove("lat"), ["/lat is no longer required"]),
        ("track", lambda s: s["properties"].update(colour={"type": "string"}), []),
        (
            "config",
            lambda s: s["properties"].update(station={"anyOf": [{"type": "integer"}, {"type": "number"}]}),
            ["/station has another type"],
        ),
        ("config", lambda s: s["properties"].update(station={"anyOf": [{"type": "integer"}, {"type": "string"}]}), []),
        ("config", lambda s: s["$defs"]["Receiver"]["required"].append("port"), ["/receivers/[]/port is now required"]),
        (
            "config",
            lambda s: s["$defs"]["Tracking"]["properties"]["bin_s"].update(maximum=1),
            ["/tracking/bin_s has a narrower range"],
        ),
    ],
)
def test_a_breaking_change_is_caught(name, change, found):
    changed = published(name)
    change(changed)
    assert list(breaks(published(name), changed, is_input=name == "config")) == found
