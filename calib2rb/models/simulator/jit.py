"""Compiling with Numba, whose cache is a convenience that nothing may depend on."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from calib2rb.core.progress import doing


class _Announcer(event.Listener):
    def __init__(self) -> None:
        self._open: list[ExitStack] = []  # one compilation starts others

    def on_start(self, _: event.Event) -> None:
        self._open.append(stack := ExitStack())
        stack.enter_context(doing("Compiling the inner loops, which later runs will reuse"))

    def on_end(self, _: event.Event) -> None:
        self._open.pop().close()


event.register("numba:compile", _Announcer())


class _Cache(FunctionCache):
    """Numba's own cache ends the fit if the disk is full or a file of it is damaged."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # unpickling fails in any way at all
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def compiled(function: Callable[..., Any]) -> Any:
    dispatcher: Any = numba.njit(fastmath={"contract", "reassoc"}, nogil=True)(function)
    try:
        dispatcher._cache = _Cache(function)  # as `cache=True` does
    except RuntimeError:
        warnings.warn(
            "no folder can hold the compiled code, so every start compiles it again; set "
            "NUMBA_CACHE_DIR to a folder that you can write to",
            stacklevel=1,  # one place, so that it is said once
        )
    return dispatcher
