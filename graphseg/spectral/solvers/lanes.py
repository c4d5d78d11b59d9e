"""A row of a block of vectors as one value in the vector registers.

A block has a row for each area, and each row fills one cache line: 8 numbers in double precision,
or 16 in single. Such a row costs little more to fetch than one number. numba unrolls a loop that
short without vectorising it, which is several times slower.

In a kernel, `load` and `gather` give such values. They take +, −, × and ÷ with each other, lane by
lane, and with plain numbers.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_LINE_BYTES = 64

# numba supplies an intrinsic's first argument, which its type hints do not say.
_intrinsic: Any = intrinsic


def new_block(rows: int, dtype: Any = float) -> np.ndarray:
    """Return a block of zeros, with each row on one cache line."""
    flat = np.zeros((rows + 1) * _LINE_BYTES, np.uint8)
    skip = -flat.ctypes.data % _LINE_BYTES
    return flat[skip : skip + rows * _LINE_BYTES].reshape(rows, _LINE_BYTES).view(dtype)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        number = manager.lookup(lanes.dtype).get_value_type()
        count = 8 * _LINE_BYTES // lanes.dtype.bitwidth
        super().__init__(manager, lanes, ir.VectorType(number, count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    block, index = signature.args[:2]
    data = context.make_array(block)(context, builder, arguments[0]).data
    rows = builder.bitcast(data, context.get_value_type(_Lanes(block.dtype)).as_pointer())
    return builder.gep(rows, [context.cast(builder, arguments[1], index, types.intp)])


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, lanes: _Lanes) -> Any:
    if given == lanes:
        return value
    vector, position = context.get_value_type(lanes), ir.IntType(32)
    number = context.cast(builder, value, given, lanes.dtype)
    first = builder.insert_element(vector(None), number, position(0))
    return builder.shuffle_vector(first, first, ir.VectorType(position, vector.count)(None))


def _define(instruction: str, *operations: Any) -> None:
    """Compile some operators to an instruction, where either side is a row of lanes."""

    def result_type(left: Any, right: Any) -> _Lanes | None:
        return next((side for side in (left, right) if isinstance(side, _Lanes)), None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (
            _as_lanes(context, builder, value, given, signature.return_type)
            for value, given in zip(arguments, signature.args, strict=True)
        )
        return getattr(builder, instruction)(left, right, flags=["contract"])

    for operation in operations:
        type_callable(operation)(lambda _: result_type)
        for sides in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
            lower_builtin(operation, *sides)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)


@_intrinsic
def load(_: Any, block: Any, index: Any) -> Any:
    """Return a row of a C-ordered block, or such a stretch of a contiguous vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _Lanes(block.dtype)(block, index), generate


@_intrinsic
def store(_: Any, block: Any, index: Any, row: Any) -> Any:
    """Overwrite a row of a C-ordered block."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(block, index, _Lanes(block.dtype)), generate


@_intrinsic
def gather(_: Any, vector: Any, places: Any, index: Any) -> Any:
    """Return the entries of a contiguous vector at one row of unsigned ``places``."""
    lanes = _Lanes(vector.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entries = context.make_array(vector)(context, builder, arguments[0]).data
        table = context.make_array(places)(context, builder, arguments[1]).data
        row, wide = context.get_value_type(lanes)(None), ir.IntType(64)
        count = row.type.count
        first = builder.mul(context.cast(builder, arguments[2], index, types.int64), wide(count))
        for lane in range(count):
            place = builder.load(builder.gep(table, [builder.add(first, wide(lane))]))
            entry = builder.load(builder.gep(entries, [builder.zext(place, wide)]))
            row = builder.insert_element(row, entry, ir.IntType(32)(lane))
        return row

    return lanes(vector, places, index), generate
