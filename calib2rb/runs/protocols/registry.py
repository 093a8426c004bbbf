"""Every protocol by its name. Each file in `catalog` declares one, as `PROTOCOL`."""

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache

from calib2rb.runs.protocols import catalog
from calib2rb.runs.protocols.protocol import Protocol, SequenceProtocol
from device_models._io.errors import InputError
from device_models._io.toml import did_you_mean


@cache
def protocols() -> dict[str, Protocol]:
    files = pkgutil.iter_modules(catalog.__path__, f"{catalog.__name__}.")
    found = (importlib.import_module(file.name).PROTOCOL for file in files)
    return {protocol.name: protocol for protocol in sorted(found, key=lambda each: each.name)}


def protocol_named(name: object) -> Protocol:
    if not isinstance(name, str) or name not in protocols():
        hint = did_you_mean(str(name), protocols()) or f"; choose from {', '.join(protocols())}"
        raise InputError(f"unknown protocol {str(name)[:60]!r}{hint}")
    return protocols()[name]


def sequence_protocol(name: object) -> SequenceProtocol:
    if not isinstance(protocol := protocol_named(name), SequenceProtocol):
        others = names_where(lambda other: isinstance(other, SequenceProtocol))
        raise InputError(f"the protocol must be one of {others}; {name} has no random sequences")
    return protocol


def names_where(holds: Callable[[Protocol], object]) -> str:
    """Some protocols' names, for a message."""
    return ", ".join(name for name, protocol in protocols().items() if holds(protocol))
