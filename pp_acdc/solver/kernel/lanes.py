"""A number type for numba that holds a value for each of several steps, so that one instruction serves them all.

An array of them has the shape (values, WIDTH). numba vectorises only inner loops by itself, and those of a sparse
matrix are too short for that.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_MASK = ir.VectorType(ir.IntType(32), WIDTH)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = Lanes()


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    """Of a row. In an array with one axis, of the WIDTH values from this place on."""
    first = context.make_array(kind)(context, builder, array).data
    if kind.ndim == 1:
        return builder.bitcast(builder.gep(first, [place]), _VECTOR.as_pointer())
    return builder.gep(builder.bitcast(first, _VECTOR.as_pointer()), [place])


def _in_all_lanes(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _MASK(None))


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)

    return types.void(array, types.intp, _LANES), generate


@intrinsic
def transpose(_: Any, array: Any, row: Any) -> Any:
    """The WIDTH rows from this one on, in place. Interleaving the two halves log₂ WIDTH times does that."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first, half = _address(context, builder, array, *values), WIDTH // 2
        addresses = [builder.gep(first, [ir.IntType(32)(k)]) for k in range(WIDTH)]
        rows = [builder.load(address, align=8) for address in addresses]
        masks = [_MASK([start + k // 2 + k % 2 * WIDTH for k in range(WIDTH)]) for start in (0, half)]
        for _ in range(half.bit_length()):
            rows = [builder.shuffle_vector(rows[k], rows[half + k], mask) for k in range(half) for mask in masks]
        for lanes, address in zip(rows, addresses, strict=True):
            builder.store(lanes, address, align=8)

    return types.void(array, types.intp), generate


@intrinsic
def everywhere(_: Any, number: Any) -> Any:
    return _LANES(types.float64), lambda context, builder, signature, values: _in_all_lanes(builder, values[0])


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """The first, unless the second is greater."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", values[1], values[0]), values[1], values[0])

    return _LANES(_LANES, _LANES), generate


def _define(operators: tuple[Callable[..., Any], ...], instruction: str) -> None:
    """Between lanes, or lanes and a number. A product may be fused with a sum, and nothing is reordered."""
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_in_all_lanes(builder, value) for value in values), flags=["contract"])

    for own in operators:
        type_callable(own)(lambda _: lambda first, second: _LANES if (first, second) in pairs else None)
        for pair in pairs:
            lower_builtin(own, *pair)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
