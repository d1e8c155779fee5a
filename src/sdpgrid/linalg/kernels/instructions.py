"""Machine instructions that Numba does not offer: vector arithmetic, and atomic counters.

A row of a factor has only a few dozen numbers. LLVM's own vectoriser spends most of such a loop in
its prologue and remainder, and is several times slower. Places count through the flat array, and
are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_INDEX = ir.IntType(32)
# One rounding in place of two, and no addition of a constant 0.
_FUSED = ["contract", "nsz"]


class Vector(types.Type):
    """`count` numbers that stay in registers."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


@intrinsic(prefer_literal=True)
def zeros(_: Any, array: Any, size: Any) -> Any:
    """A vector of `size` bytes, in the array's precision. `size` must be a constant."""
    vector = Vector(array.dtype, 8 * size.literal_value // array.dtype.bitwidth)
    return vector(array, size), lambda context, *_: context.get_value_type(vector)(None)


@intrinsic
def load(_: Any, array: Any, place: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(pointer, values[2].type.as_pointer()), align=4)

    return like(array, types.intp, like), generate


@intrinsic
def store(_: Any, array: Any, place: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(pointer, values[2].type.as_pointer()), align=4)

    return types.void(array, types.intp, vector), generate


@intrinsic
def multiply_add(_: Any, factor: Any, vector: Any, addend: Any) -> Any:
    """factor * vector + addend, where `factor` is a vector or a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right, rest = values
        if not isinstance(factor, Vector):
            first = builder.insert_element(right.type(None), left, _INDEX(0))
            left = _shuffled(builder, first, [0] * vector.count)
        product = builder.fmul(left, right, flags=_FUSED)
        return builder.fadd(product, rest, flags=_FUSED)

    return vector(factor if isinstance(factor, Vector) else vector.dtype, vector, addend), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, count = values[0], vector.count
        while count := count // 2:
            halves = (_shuffled(builder, value, range(at, at + count)) for at in (0, count))
            value = builder.fadd(*halves)
        return builder.extract_element(value, _INDEX(0))

    return vector.dtype(vector), generate


@intrinsic
def publish(_: Any, counters: Any, place: Any, count: Any) -> Any:
    """A thread that has seen this count by `observe` sees all that was written before it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store_atomic(values[2], _address(context, builder, signature, values), "release", 8)

    return types.void(counters, types.intp, types.int64), generate


@intrinsic
def observe(_: Any, counters: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, values), "acquire", 8)

    return types.int64(counters, types.intp), generate


@intrinsic
def advance(_: Any, counters: Any, place: Any, seen: Any) -> Any:
    """Add 1 to the counter if it still stands at `seen`, and tell whether it did."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, old = _address(context, builder, signature, values), values[2]
        outcome = builder.cmpxchg(pointer, old, builder.add(old, old.type(1)), "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(counters, types.intp, types.int64), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=values[0])
    return builder.gep(array.data, [values[1]])


def _shuffled(builder: Any, vector: Any, picks: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(picks))(list(picks)))
