"""Vectors of `LANES` float32 numbers, for kernels that keep their sums in the processor's registers.

Numba vectorises a loop only where its results go straight to memory. Nothing here checks an index.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class Lanes(types.Type):
    """Numba's type for such a vector."""


_LANES = Lanes("lanes")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (matrix, row, column) = signature.args[0], arguments[:3]
    array = context.make_array(kind)(context, builder, matrix)
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, [row, column]), _VECTOR.as_pointer())


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _LANES(types.float32), lambda context, builder, signature, arguments: _spread(builder, arguments[0])


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + LANES]."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=4)

    return _LANES(matrix, types.intp, types.intp), code


@intrinsic
def store_at_least(_: Any, matrix: Any, row: Any, column: Any, values: Any, floor: Any) -> Any:
    """matrix[row, column : column + LANES] = maximum(values, floor). A NaN stays one."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, floor = arguments[3], _spread(builder, arguments[4])
        larger = builder.select(builder.fcmp_ordered(">", floor, values), floor, values)
        builder.store(larger, _pointer(context, builder, signature, arguments), align=4)

    return types.void(matrix, types.intp, types.intp, _LANES, types.float32), code


@intrinsic
def plus_product(_: Any, total: Any, number: Any, values: Any) -> Any:
    """total + number * values."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(_spread(builder, arguments[1]), arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _LANES(_LANES, types.float32, _LANES), code
