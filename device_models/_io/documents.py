"""TOML and JSON files, checked against a pydantic model, with one message for the first fault."""

import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ValidationError
from pydantic_core import ErrorDetails

from device_models._io.errors import InputError, did_you_mean
from device_models._io.text import read_text
from device_models._io.units import parse_frequency_mhz, parse_time_ns

Model = TypeVar("Model", bound=BaseModel)
# A bare number goes the same way as text, and so is told that it lacks a unit.
TimeNs = Annotated[float, BeforeValidator(lambda value: parse_time_ns(str(value)))]
FrequencyMhz = Annotated[float, BeforeValidator(lambda value: parse_frequency_mhz(str(value)))]

# tomllib takes quadratic time and memory on the one, and Python cannot print the other.
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_ENDLESS = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{64}}|\b0[xob]\w{{1000}}")


def read_json(path: str | Path) -> dict[str, Any]:
    document = _parsed(_json, read_text(path), f"{path}: not valid JSON")
    if not isinstance(document, dict):
        raise InputError(f"{path}: the JSON should be an object in curly brackets")
    return document


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(path)
    if endless := _ENDLESS.search(text):
        line = text.count("\n", 0, endless.start()) + 1
        raise InputError(f"{path}: line {line}: a key or a number is far too long")
    return _parsed(_toml, text, f"{path}: not valid TOML")


def _parsed(parse: Callable[[str], Any], text: str, refusal: str) -> Any:
    try:
        return parse(text)
    except (ValueError, RecursionError) as error:
        cause = error if isinstance(error, ValueError) else "it is nested too deeply"
        raise InputError(f"{refusal}: {cause}") from None


def _json(text: str) -> Any:
    document = json.loads(text)
    if re.search(r"\\u[dD][89a-fA-F]", text):  # half of a pair of these cannot be printed
        json.dumps(document, ensure_ascii=False).encode()
    return document


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        hint = ""
        if any(quote in text for quote in "“”‘’"):
            hint = '; replace curly quotes with straight ones (")'
        elif "\xa0" in text:
            hint = "; replace non-breaking spaces with plain ones"
        elif "after a statement" in str(error):
            hint = '; a value with a unit goes in quotes, as in "60 ns", and decimals take a point'
        raise ValueError(f"{error}{hint}") from None


def validated(model: type[Model], data: object, source: str) -> Model:
    """Build `model` from `data`, or raise an InputError that names the key and the cause."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key also leaves a required one missing; the misspelling is the cause.
        fault = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
    place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p[:60]}" for p in fault["loc"])
    parts = (source, place.removeprefix("."), _cause(fault, model))
    raise InputError(": ".join(filter(None, parts)))


def _cause(fault: ErrorDetails, model: type[BaseModel]) -> str:
    match fault["type"]:
        case "extra_forbidden":
            keys = _keys_at(model, fault["loc"][:-1])
            hint = did_you_mean(str(fault["loc"][-1]), keys)
            return f"unknown key{hint or '; the keys are ' + ', '.join(keys)}"
        case "missing":
            return "this key is required"
        case "value_error":
            return str(fault["ctx"]["error"])
        case "model_type" | "dict_type":
            requirement = "should be a table of keys and values"
        case "list_type" | "tuple_type":
            requirement = "should be a list in square brackets"
        case _:
            requirement = fault["msg"].removeprefix("Input ")
    given = repr(fault["input"])
    return f"{requirement}, not {given if len(given) <= 60 else given[:60] + '…'}"


def _keys_at(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    """The keys that the model allows in the table at `location`, found by walking its schema."""
    root = model.model_json_schema()

    def resolved(node: dict[str, Any]) -> dict[str, Any]:
        node = node.get("anyOf", [node])[0]
        return root["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node

    node = resolved(root)
    for step in location:
        inner = node.get("properties", {}).get(step) or node.get("items")
        node = resolved(inner or node.get("additionalProperties") or {})
    return list(node.get("properties", {}))
