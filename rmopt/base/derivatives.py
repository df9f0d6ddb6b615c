"""The pullbacks of NumPy's functions. Each takes the cotangent g, the result y, and then the inputs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmopt.base.units import Array

# Results that do not change under a small change of the input.
STEPWISE = {
    *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "isfinite", "isnan"),
    *("sign", "rint", "floor", "ceil", "argsort", "argmax", "argmin", "iscomplexobj", "shape", "ndim"),
}
_TIE = 1e-12  # relative; tied extremes share the gradient, as central differences would have it


def summed_to(g: Array, shape: tuple[int, ...]) -> Array:
    """Undoes broadcasting."""
    if g.shape == shape:
        return g
    g = g.sum(axis=tuple(range(g.ndim - len(shape))))
    return g.sum(axis=tuple(axis for axis, size in enumerate(shape) if size == 1), keepdims=True)


def _nonzero(x: Array) -> Array:
    """For a slope that has no limit at zero, as that of |x| or √x: it counts as zero there."""
    return np.where(x == 0, np.inf, x)


def _matmul_left(g: Array, y: Array, a: Array, b: Array) -> Array:
    if b.ndim == 1:
        return g[..., None] * b
    return (b @ g[..., None])[..., 0] if a.ndim == 1 else g @ b.mT


def _matmul_right(g: Array, y: Array, a: Array, b: Array) -> Array:
    if b.ndim == 1:
        return g[..., None] * a
    return a[:, None] * g[..., None, :] if a.ndim == 1 else a.mT @ g


def _bessel_slope(g: Array, y: Array, x: Array) -> Array:
    from scipy.special import j0

    return g * (j0(x) - y / x)


ELEMENTWISE: dict[str, tuple[Callable[..., Array], ...]] = {
    "add": (lambda g, y, a, b: g, lambda g, y, a, b: g),
    "subtract": (lambda g, y, a, b: g, lambda g, y, a, b: -g),
    "multiply": (lambda g, y, a, b: g * b, lambda g, y, a, b: g * a),
    "divide": (lambda g, y, a, b: g / b, lambda g, y, a, b: -g * y / b),
    "power": (lambda g, y, a, b: g * b * a ** (b - 1.0), lambda g, y, a, b: g * y * np.log(a + (a == 0))),
    "remainder": (lambda g, y, a, b: g, lambda g, y, a, b: -g * np.floor(a / b)),
    "maximum": (lambda g, y, a, b: g * (a >= b), lambda g, y, a, b: g * (a < b)),
    "minimum": (lambda g, y, a, b: g * (a <= b), lambda g, y, a, b: g * (a > b)),
    "hypot": (lambda g, y, a, b: g * a / _nonzero(y), lambda g, y, a, b: g * b / _nonzero(y)),
    "matmul": (_matmul_left, _matmul_right),
    "negative": (lambda g, y, x: -g,),
    "conjugate": (lambda g, y, x: g.conj(),),
    "absolute": (lambda g, y, x: g * x.conj() / _nonzero(y),),
    "square": (lambda g, y, x: 2 * g * x,),
    "sqrt": (lambda g, y, x: 0.5 * g / _nonzero(y),),
    "exp": (lambda g, y, x: g * y,),
    "expm1": (lambda g, y, x: g * (y + 1),),
    "log": (lambda g, y, x: g / x,),
    "log10": (lambda g, y, x: g / (x * np.log(10)),),
    "sin": (lambda g, y, x: g * np.cos(x),),
    "cos": (lambda g, y, x: -g * np.sin(x),),
    "tan": (lambda g, y, x: g * (1 + y**2),),
    "radians": (lambda g, y, x: g * (np.pi / 180),),
    "degrees": (lambda g, y, x: g * (180 / np.pi),),
    "j1": (_bessel_slope,),
}


def select(x: Array, key: Any) -> Array:
    return x[key]


def _unselect(g: Array, y: Array, x: Array, key: Any) -> list[Array]:
    if not any(isinstance(part, np.ndarray | list) for part in (key if isinstance(key, tuple) else (key,))):
        result = np.zeros(x.shape, g.dtype)
        result[key] = g
        return [result]
    places = np.arange(x.size).reshape(x.shape)[key].ravel()  # an element may be picked more than once
    result = np.bincount(places, g.real.ravel(), x.size)
    if g.dtype.kind == "c":
        result = result + 1j * np.bincount(places, g.imag.ravel(), x.size)
    return [result.reshape(x.shape)]


def _restored(reduced: Array, x: Array, axis: Any, keepdims: bool) -> Array:
    """A reduction's result, repeated along the axes that it removed."""
    return np.broadcast_to(reduced if keepdims or axis is None else np.expand_dims(reduced, axis), x.shape)


def _sum(g: Array, y: Array, x: Array, axis: Any = None, keepdims: bool = False) -> list[Array]:
    return [_restored(g, x, axis, keepdims)]


def _mean(g: Array, y: Array, x: Array, axis: Any = None) -> list[Array]:
    return [_restored(g * (np.size(y) / x.size), x, axis, False)]


def _extreme(g: Array, y: Array, x: Array, axis: Any = None) -> list[Array]:
    extreme = _restored(y, x, axis, False)
    is_tied = np.abs(x - extreme) <= _TIE * np.abs(extreme)
    return [is_tied * _restored(g / is_tied.sum(axis=axis), x, axis, False)]


def _norm(g: Array, y: Array, x: Array, axis: Any = None) -> list[Array]:
    return [x.conj() * _restored(g / _nonzero(y), x, axis, False)]


def _sinc(g: Array, y: Array, x: Array) -> list[Array]:
    is_small = np.abs(x) < 1e-4  # where the closed form cancels
    return [g * np.where(is_small, -(np.pi**2) * x / 3, (np.cos(np.pi * x) - y) / np.where(is_small, 1, x))]


def _concatenate(g: Array, y: Array, parts: list[Array], axis: int = 0) -> list[Array]:
    return np.split(g, np.cumsum([np.shape(part)[axis] for part in parts[:-1]], dtype=int), axis)


def _transpose(g: Array, y: Array, x: Array, axes: Any = None) -> list[Array]:
    return [np.transpose(g, axes and np.argsort(axes))]


FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    select: _unselect,
    np.sum: _sum,
    np.mean: _mean,
    np.max: _extreme,
    np.min: _extreme,
    np.linalg.norm: _norm,
    np.sinc: _sinc,
    np.concatenate: _concatenate,
    np.transpose: _transpose,
    np.stack: lambda g, y, parts, axis=0: np.moveaxis(g, axis, 0),
    np.real: lambda g, y, x: [g],
    np.imag: lambda g, y, x: [-1j * g],
    np.angle: lambda g, y, x: [-1j * g / _nonzero(x)],
    np.where: lambda g, y, chosen, a, b: [None, np.where(chosen, g, 0), np.where(chosen, 0, g)],
    np.reshape: lambda g, y, x, shape: [g.reshape(x.shape)],
    np.broadcast_to: lambda g, y, x, shape: [g],
    np.swapaxes: lambda g, y, x, first, second: [np.swapaxes(g, first, second)],
    np.roll: lambda g, y, x, shift, axis: [np.roll(g, -shift, axis)],
    np.cumsum: lambda g, y, x, axis: [np.flip(np.cumsum(np.flip(g, axis), axis), axis)],
    np.linalg.inv: lambda g, y, x: [-y.mT @ g @ y.mT],
    np.linalg.det: lambda g, y, x: [(g * y)[..., None, None] * np.linalg.inv(x).mT],
    # The Fourier transform's matrix is symmetric.
    np.fft.fft2: lambda g, y, x, norm=None: [np.fft.fft2(g, norm=norm)],
    np.fft.ifft2: lambda g, y, x: [np.fft.ifft2(g)],
}
