"""One warning for all the qubits that share a cause."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from device_models._io.errors import InputWarning, QubitWarning

_NAMED = 8  # in a message, before "and 3 more"
_grouping = ContextVar("grouping", default=False)


def some_of(names: Iterable[str], most: int = _NAMED) -> str:
    listed = list(names)
    more = len(listed) - most
    return ", ".join(listed[:most]) + f" and {more} more" * (more > 0)


@contextmanager
def grouped_warnings() -> Iterator[None]:
    """Hold back each `QubitWarning` until the outermost such block ends. Also a decorator."""
    if _grouping.get():
        yield
        return
    shared: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    show, token = warnings.showwarning, _grouping.set(True)

    def hold(message: Warning | str, *place: Any, **more: Any) -> None:
        if isinstance(message, QubitWarning):
            shared[message.device, message.cause][message.qubit] = None
        else:
            show(message, *place, **more)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", QubitWarning)
            warnings.showwarning = hold
            yield
    finally:
        _grouping.reset(token)
    for (device, cause), names in shared.items():
        who = some_of(map(repr, names))
        warnings.warn(f"{device}: qubit {who}: {cause}", InputWarning, stacklevel=3)
