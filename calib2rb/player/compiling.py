"""Compiling with Numba, whose cache is a convenience that nothing may depend on."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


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
