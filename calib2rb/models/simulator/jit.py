"""What the loops need of Numba: a cache that nothing depends on, and vector registers."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, models, register_model

from calib2rb.core.progress import doing

Array = np.ndarray
Arrays = tuple[Array, ...]
inlined = numba.njit(inline="always")
index = np.uintp  # spares the compiled code its checks for an index that counts from the end
LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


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


class _Lanes(types.Type):
    """`LANES` numbers as one value, held in the processor's vector registers.

    A state's rows are too short for Numba to vectorise a loop over them, or to repay a BLAS call.
    Places count through a C-contiguous array of floats as if it were flat, and are not checked.
    """


_lanes = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


@intrinsic
def zeros(_: Any) -> Any:
    return _lanes(), lambda *_: _VECTOR(None)


@intrinsic
def load(_: Any, array: Any, place: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=8)

    return _lanes(array, types.intp), code


@intrinsic
def store(_: Any, array: Any, place: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values), align=8)

    return types.void(array, types.intp, _lanes), code


@intrinsic
def plus_times(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """total + factor · lanes"""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors = _VECTOR(None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, values[1], ir.IntType(32)(lane))
        return builder.fadd(values[0], builder.fmul(factors, values[2]))

    return _lanes(_lanes, types.float64, _lanes), code
