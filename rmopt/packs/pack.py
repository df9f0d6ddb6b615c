"""A numba type for eight complex numbers, one per energy, held as two SIMD vectors.

numba's auto-vectoriser gives up on short complex loops, so the kernels state their vectors outright and
LLVM maps them onto whatever the processor has. In memory a pack is 8 real parts, then 8 imaginary
parts, and its *address* is the byte address over 128: consecutive packs differ by 1.
"""

from collections.abc import Callable
from ctypes import addressof, c_char
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from rmopt.base.units import Array
from rmopt.packs import bounds

LANES = 8
PACK_BYTES = 16 * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_INDEX = ir.IntType(32)


class PackType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Pack")


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _PAIR)


PACK = PackType()


class Memory:
    """Aligned room for `count` packs from `address`, for as long as this or a `view` of it lives."""

    __slots__ = ("_raw", "_start", "address")

    def __init__(self, count: int) -> None:
        self._raw = np.empty((count + 1 + 2 * bounds.MARGIN) * PACK_BYTES, np.uint8)
        first_byte = addressof(c_char.from_buffer(self._raw.data))  # several times faster than `ctypes.data`
        self.address = -(-first_byte // PACK_BYTES) + bounds.MARGIN
        self._start = self.address * PACK_BYTES - first_byte
        if bounds.ENABLED:
            bounds.allow(self._raw, self.address, count)

    def view(self, *shape: int) -> Array:
        """[*shape, real or imaginary, lane]."""
        return np.ndarray((*shape, 2, LANES), float, self._raw, self._start)


def empty_packs(*shape: int) -> Array:
    return Memory(prod(shape)).view(*shape)


def fill_packs(packs: Array, values: Array) -> Array:
    """Write `values` [energy, ...] to `packs` [block, ...], repeating the last energy in spare lanes."""
    if spare := -len(values) % LANES:
        values = np.concatenate([values, np.repeat(values[-1:], spare, axis=0)])
    by_lane = np.moveaxis(values.reshape(-1, LANES, *values.shape[1:]), 1, -1)
    packs[..., 0, :], packs[..., 1, :] = by_lane.real, by_lane.imag
    return packs


def to_packs(values: Array) -> Array:
    return fill_packs(empty_packs(-(-len(values) // LANES), *values.shape[1:]), values)


def address(packs: Array) -> int:
    return packs.ctypes.data // PACK_BYTES


def _operation(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function that emits LLVM code, with packs as (real, imaginary) pairs."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            unpacked = [
                (builder.extract_value(value, 0), builder.extract_value(value, 1)) if kind is PACK else value
                for kind, value in zip(arguments, values)
            ]
            value = emit(builder, *unpacked)
            if result is PACK:
                return cgutils.make_anonymous_struct(builder, value, _PAIR)
            return context.get_dummy_value() if result is types.void else value

        typed = result(*arguments), generate
        # numba reads the count of arguments from the Python signature.
        typers: list[Callable[..., Any]] = [
            lambda _, a: typed,
            lambda _, a, b: typed,
            lambda _, a, b, c: typed,
        ]
        typer = typers[len(arguments) - 1]
        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return decorate


def _llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), values
    )


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _llvm(builder, "fmuladd", _VECTOR, a, b, c)


def _halves(builder: Any, where: Any) -> list[Any]:
    if bounds.ENABLED:
        where = bounds.guarded(builder, where, PACK_BYTES)
    first = builder.inttoptr(builder.mul(where, where.type(PACK_BYTES)), _VECTOR.as_pointer())
    return [first, builder.gep(first, [_INDEX(1)])]


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def _squared(builder: Any, a: Any) -> Any:
    return _fused(builder, a[0], a[0], builder.fmul(a[1], a[1]))


_ZERO = ir.Constant(_VECTOR, [0.0] * LANES)


@_operation(PACK, types.intp)
def load(builder: Any, where: Any) -> Any:
    return [builder.load(half, align=64) for half in _halves(builder, where)]


@_operation(types.void, types.intp, PACK)
def store(builder: Any, where: Any, a: Any) -> None:
    for part, half in zip(a, _halves(builder, where)):
        builder.store(part, half, align=64)


@_operation(types.void, types.intp, PACK)
def store_complex(builder: Any, where: Any, a: Any) -> None:
    """Store as eight ordinary complex128, for NumPy to read."""
    order = [lane + offset for lane in range(LANES) for offset in (0, LANES)]
    for lanes, half in zip((order[:LANES], order[LANES:]), _halves(builder, where)):
        builder.store(_shuffle(builder, a[0], a[1], lanes), half, align=64)


@_operation(PACK, types.float64, types.float64)
def splat(builder: Any, real: Any, imaginary: Any) -> Any:
    firsts = [builder.insert_element(_ZERO, value, _INDEX(0)) for value in (real, imaginary)]
    return [_shuffle(builder, first, first, [0] * LANES) for first in firsts]


@_operation(PACK, PACK, PACK)
def add(builder: Any, a: Any, b: Any) -> Any:
    return [builder.fadd(x, y) for x, y in zip(a, b)]


@_operation(PACK, PACK, PACK)
def subtract(builder: Any, a: Any, b: Any) -> Any:
    return [builder.fsub(x, y) for x, y in zip(a, b)]


@_operation(PACK, PACK, PACK)
def times(builder: Any, a: Any, b: Any) -> Any:
    real = _fused(builder, builder.fneg(a[1]), b[1], builder.fmul(a[0], b[0]))
    return real, _fused(builder, a[1], b[0], builder.fmul(a[0], b[1]))


@_operation(PACK, PACK, PACK, PACK)
def times_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in four fused multiply-adds."""
    real = _fused(builder, builder.fneg(a[1]), b[1], _fused(builder, a[0], b[0], c[0]))
    return real, _fused(builder, a[1], b[0], _fused(builder, a[0], b[1], c[1]))


@_operation(PACK, PACK, PACK)
def scaled(builder: Any, a: Any, b: Any) -> Any:
    """a·Re b."""
    return [builder.fmul(part, b[0]) for part in a]


@_operation(PACK, PACK)
def reciprocal(builder: Any, a: Any) -> Any:
    scale = builder.fdiv(ir.Constant(_VECTOR, [1.0] * LANES), _squared(builder, a))
    return builder.fmul(a[0], scale), builder.fmul(builder.fneg(a[1]), scale)


@_operation(PACK, PACK)
def norm(builder: Any, a: Any) -> Any:
    """|a|²."""
    return _squared(builder, a), _ZERO


@_operation(PACK, PACK)
def real_root(builder: Any, a: Any) -> Any:
    return _llvm(builder, "sqrt", _VECTOR, a[0]), _ZERO


@_operation(types.float64, PACK)
def largest(builder: Any, a: Any) -> Any:
    """The largest real part among the lanes."""
    return _llvm(builder, "vector.reduce.fmax", ir.DoubleType(), a[0])
