"""Sixteen single-precision numbers that a kernel works on at once.

It is for loops that the compiler does not vectorise well by itself. LLVM fits the lanes to whatever
registers the processor has. Loads and stores check no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 16
_VECTOR, _ORDER = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _Lanes()


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _holds_lanes(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float32, "C")


def _load(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_lanes(array, types.int64), generate) if _holds_lanes(array) else None


def _store(_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.void(array, types.int64, _lanes), generate) if _holds_lanes(array) else None


def _spread(_context: Any, number: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], _ORDER.element(0))
        return builder.shuffle_vector(first, first, _ORDER(None))

    return _lanes(types.float32), generate


def _add_product(_context: Any, total: Any, a: Any, b: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        product = builder.fmul(values[1], values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return _lanes(_lanes, _lanes, _lanes), generate


def _choice(relation: str) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(relation, *values), *values)

    return intrinsic(lambda _context, a, b: (_lanes(_lanes, _lanes), generate))


def _lowest(_context: Any, lanes: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        least, half = values[0], LANES // 2
        while half:
            other = builder.shuffle_vector(least, least, _ORDER([n ^ half for n in range(LANES)]))
            least = builder.select(builder.fcmp_ordered("<", least, other), least, other)
            half //= 2
        return builder.extract_element(least, _ORDER.element(0))

    return types.float32(_lanes), generate


def _bits_below(_context: Any, a: Any, b: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *values), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_lanes, _lanes), generate


load: Any = intrinsic(_load)
"""`load(array, n)`: from the nth item of a contiguous array on."""
store: Any = intrinsic(_store)
"""`store(array, n, lanes)`."""
spread: Any = intrinsic(_spread)
"""One number in all lanes."""
add_product: Any = intrinsic(_add_product)
"""`add_product(total, a, b)` is total + a b."""
minimum, maximum = _choice("<"), _choice(">")
lowest: Any = intrinsic(_lowest)
"""The least of the lanes."""
bits_below: Any = intrinsic(_bits_below)
"""`bits_below(a, b)`: an integer with a bit for each lane in which a < b."""
