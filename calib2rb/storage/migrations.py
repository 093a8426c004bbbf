"""Reading what earlier format versions stored. A run is upgraded in memory, and never on disk.

Version 2 adds keys, and a key that a run lacks takes its default. So a step is needed only where
that default is not what the earlier release did.
"""

from collections.abc import Callable
from typing import Any

FORMAT_VERSION = 2
Content = dict[str, Any]  # the "experiment" and the "points" of run.json

# The settings that version 1 had no key for, with the values that it played.
_IMPLIED_BY_1: dict[str, Any] = {}


def upgraded(content: Content, version: int) -> Content:
    """The content of a run of any version, as this version would store it."""
    for earlier in range(version, FORMAT_VERSION):
        content = _STEPS[earlier](content)
    return content


def _from_1(content: Content) -> Content:
    return content | {"experiment": _IMPLIED_BY_1 | content["experiment"]}


_STEPS: dict[int, Callable[[Content], Content]] = {1: _from_1}
