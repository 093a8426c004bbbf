"""TOML files, checked against a pydantic model, with one message for the first fault."""

import difflib
import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ValidationError
from pydantic_core import ErrorDetails

from device_models._io.errors import InputError
from device_models._io.text import MAX_DOCUMENT_BYTES, read_text
from device_models._io.units import parse_frequency_mhz, parse_time_ns

Model = TypeVar("Model", bound=BaseModel)

# tomllib takes quadratic time and memory on the one, and Python cannot print the other.
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_ENDLESS = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{64}}|\b0[xob]\w{{1000}}")


def _with_unit(parse: Callable[[str], float]) -> BeforeValidator:
    # A bare number goes the same way as text, and so is told that it lacks a unit.
    return BeforeValidator(lambda value: parse(str(value)))


TimeNs = Annotated[float, _with_unit(parse_time_ns)]
FrequencyMhz = Annotated[float, _with_unit(parse_frequency_mhz)]


def read_toml(path: str | Path) -> dict[str, Any]:
    return parse_toml(read_text(path, limit=MAX_DOCUMENT_BYTES), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    if endless := _ENDLESS.search(text):
        line = text.count("\n", 0, endless.start()) + 1
        raise InputError(f"{source}: line {line}: a key or a number is far too long")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source}: not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{source}: not valid TOML: {error}{_hint(text, str(error))}") from None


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


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of a message that offers the nearest choice, or nothing if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold()[:100], by_folded, n=1, cutoff=0.6)
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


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


def _hint(text: str, message: str) -> str:
    if any(quote in text for quote in "“”‘’"):
        return '; replace curly quotes with straight ones (")'
    if "\xa0" in text:
        return "; replace non-breaking spaces with plain ones"
    if "after a statement" in message:
        return '; a value with a unit goes in quotes, as in "60 ns", and decimals take a point'
    return ""
