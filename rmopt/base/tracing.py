"""Reverse-mode differentiation of ordinary NumPy code.

A `Traced` array records the operations that make it, through NumPy's own dispatch. So the code that gives
a value also gives its gradient; autograd and JAX would each need a second copy of it in their own NumPy.

The *cotangent* x̄ of an array x is defined by δL = Re Σ x̄·δx, with no conjugate, where L is the real
number being differentiated. A *pullback* takes a result's cotangent to those of its inputs.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from rmopt.base import derivatives
from rmopt.base.units import Array

Pullback = Callable[[Array], Iterable[tuple[Any, Array]]]
_numbers = count()


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    if reflected:
        return lambda self, other: _apply_ufunc(ufunc, (other, self))
    return lambda *operands: _apply_ufunc(ufunc, operands)


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments, **options: function(*arguments, **options)


class Traced:
    """An array that may stand for a number in a frozen value, since it equals and hashes by identity.

    For the same reason `==` is not elementwise: use `np.equal`. Unless it is `recording`, arithmetic on
    it gives plain arrays. It never turns into a float or an array by itself, which would lose its gradient.
    """

    __slots__ = ("number", "pullback", "recording", "value")

    def __init__(self, value: Any, recording: bool = True, pullback: Pullback | None = None) -> None:
        self.value, self.recording, self.pullback = np.asarray(value), recording, pullback
        self.number = next(_numbers)  # greater than that of every input

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError("a traced array would lose its gradient here; use `array_of` or `value_of`")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        return _apply_ufunc(ufunc, operands) if method == "__call__" and not options else NotImplemented

    def __array_function__(self, function: Any, _: Any, arguments: tuple[Any, ...], options: Any) -> Any:
        return _apply_function(function, arguments, options)

    def __getitem__(self, key: Any) -> Any:
        return _apply_function(derivatives.select, (self, key), {})

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __bool__(self) -> bool:
        raise TypeError("a traced array has no truth value; compare it with a number")

    def reshape(self, *shape: Any) -> Any:
        return _apply_function(np.reshape, (self, shape), {})

    shape = property(lambda self: self.value.shape)
    ndim = property(lambda self: self.value.ndim)
    real, imag, T = (property(_method(each)) for each in (np.real, np.imag, np.transpose))
    mT = property(lambda self: np.swapaxes(self, -1, -2))
    sum, mean, max, min = (_method(each) for each in (np.sum, np.mean, np.max, np.min))
    conj, __neg__, __abs__ = (_operator(each) for each in (np.conjugate, np.negative, np.absolute))
    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __matmul__, __rmatmul__ = _operator(np.matmul), _operator(np.matmul, True)
    __mod__ = _operator(np.remainder)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)


def value_of(x: Any) -> Any:
    return x.value if isinstance(x, Traced) else x


def is_recording(*values: Any) -> bool:
    for x in values:  # noqa: SIM110 (this runs several times per operation, and `any` is much slower)
        if type(x) is Traced and x.recording:
            return True
    return False


def derived(value: Any, inputs: Sequence[Any], pullback: Pullback) -> Any:
    """`value`, computed outside the tracing from `inputs`. `pullback` yields (input, cotangent) pairs."""
    return Traced(value, True, pullback) if is_recording(*inputs) else value


def _apply_ufunc(ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
    values = [value_of(x) for x in operands]
    result = ufunc(*values)
    if ufunc.__name__ in derivatives.STEPWISE or not is_recording(*operands):
        return result
    rules = derivatives.ELEMENTWISE[ufunc.__name__]
    values = [np.asarray(value) for value in values]

    def pullback(cotangent: Array) -> list[tuple[Any, Array]]:
        return [(x, rule(cotangent, result, *values)) for x, rule in zip(operands, rules) if is_recording(x)]

    return Traced(result, True, pullback)


def _apply_function(function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    is_join = function in (np.stack, np.concatenate)
    inputs = arguments[0] if is_join else arguments
    values = [value_of(x) for x in inputs]
    plain = (values, *arguments[1:]) if is_join else values
    result = function(*plain, **options)
    if function.__name__ in derivatives.STEPWISE or not is_recording(*inputs):
        return result
    rule = derivatives.FUNCTIONS[function]
    return Traced(result, True, lambda cotangent: zip(inputs, rule(cotangent, result, *plain, **options)))


def gradients(output: Any, cotangent: Array | float = 1.0) -> dict[Traced, Array]:
    """The cotangents of all the unmade inputs that `output` depends on."""
    pending: dict[Traced, Array] = {}
    newest_first: list[tuple[int, Traced]] = []

    def send(x: Any, share: Array) -> None:
        if not is_recording(x):
            return
        share = derivatives.summed_to(share if x.value.dtype.kind == "c" else share.real, x.value.shape)
        if x in pending:
            pending[x] = pending[x] + share
        else:
            pending[x] = share
            heapq.heappush(newest_first, (-x.number, x))

    send(output, np.broadcast_to(cotangent, np.shape(output)))
    found = {}
    while newest_first:
        x = heapq.heappop(newest_first)[1]
        if x.pullback is None:
            found[x] = pending.pop(x)
        else:
            for source, share in x.pullback(pending.pop(x)):
                send(source, share)
    return found


def recomputed(compute: Callable[[], Any]) -> Any:
    """`compute()`, whose record is dropped and made again when needed: time is traded for memory."""
    result = compute()
    return derived(value_of(result), [result], lambda cotangent: [(compute(), cotangent)])


def with_value(x: Any, value: Any) -> Any:
    """`value`, changing as `x` does."""
    return derived(value, [x], lambda cotangent: [(x, cotangent)])


def vanishes(x: Any, noise: float) -> bool:
    """Whether `x` is zero, and stays so to first order when its inputs change."""
    if np.abs(value_of(x)).max(initial=0) > noise:
        return False
    if not is_recording(x):
        return True
    probe = np.exp(2j * np.pi * np.random.default_rng(0).random(x.shape))
    return all(np.abs(slope).max() < 1e-12 for slope in gradients(x, probe).values())


def number(x: Any) -> Any:
    """For a frozen value: a plain number, or a `Traced` with a gradient or one number per candidate."""
    if isinstance(x, Traced):
        return x
    if np.ndim(x):
        return Traced(x, recording=False)
    return complex(x) if np.iscomplexobj(x) else float(x)


def array_of(nested: Any) -> Any:
    """`np.array` for nested sequences of numbers, traced or not. Any axis of candidates comes last."""
    if not isinstance(nested, list | tuple):
        return nested if is_recording(nested) else np.asarray(value_of(nested))
    try:
        return np.array(nested)
    except (TypeError, ValueError):
        parts = [array_of(each) for each in nested]
    shape = max((part.shape for part in parts), key=lambda shape: (len(shape), shape))
    padded = (part if part.shape == shape else _filled(part, shape) for part in parts)
    return np.stack(list(padded))


def _filled(part: Any, shape: tuple[int, ...]) -> Any:
    return np.broadcast_to(part[..., None] if part.ndim < len(shape) else part, shape)


def placed(values: Any, shape: tuple[int, ...], key: Any) -> Any:
    """Zeros of this shape, but for `values` at `key`."""
    result = np.zeros(shape, value_of(values).dtype)
    result[key] = value_of(values)
    return derived(result, [values], lambda cotangent: [(values, cotangent[key])])


def accumulated(values: Any, rows: Array, count: Any) -> Any:
    """`count` rows, each the sum of those of `values` that `rows` sends there."""
    order = np.argsort(rows, kind="stable")
    filled, starts = np.unique(rows[order], return_index=True)
    result = np.zeros((count, *values.shape[1:]), value_of(values).dtype)
    if len(filled) == len(rows):
        result[rows] = value_of(values)
    else:
        result[filled] = np.add.reduceat(value_of(values)[order], starts)
    return derived(result, [values], lambda cotangent: [(values, cotangent[rows])])
