"""Vendors' JSON files."""

import json
import re
from pathlib import Path
from typing import Any

from device_models._io.errors import InputError
from device_models._io.text import MAX_DOCUMENT_BYTES, read_text


def read_json(path: str | Path) -> dict[str, Any]:
    text = read_text(path, limit=MAX_DOCUMENT_BYTES)
    try:
        document = json.loads(text)
        if re.search(r"\\u[dD][89a-fA-F]", text):  # half of a pair of these cannot be printed
            json.dumps(document, ensure_ascii=False).encode()
    except RecursionError:
        raise InputError(f"{path}: not valid JSON: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: the JSON should be an object in curly brackets")
    return document
