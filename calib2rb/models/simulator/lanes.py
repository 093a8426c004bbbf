"""Eight numbers as one value in compiled code, held in the processor's vector registers.

A state's rows are too short for Numba to vectorise a loop over them, or to repay a call of BLAS.
Places count through a C-contiguous array of floats as if it were flat, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    pass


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
