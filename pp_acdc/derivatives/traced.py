"""An array look-alike that records what NumPy does with it.

Pass `Traced.unknowns(z)`, or parts of it, to code that was written for arrays. What comes back has the same values, and
its `step` gives the derivatives by z. A comparison gives a plain array, so each choice is differentiated on the side
that was taken. An operation without a rule here raises a TypeError; it never loses a derivative silently.
"""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import sparse

from pp_acdc.arrays import Array
from pp_acdc.derivatives.tape import Bend, Mapped, Picked, Scaled, Step


def _method(function: Any) -> Callable[..., Any]:
    return lambda self, *arguments, **keywords: function(self, *arguments, **keywords)


class Traced(NDArrayOperatorsMixin):
    def __init__(self, value: Any, step: Step) -> None:
        self.value, self.step = np.asarray(value), step

    @staticmethod
    def unknowns(values: Array) -> "Traced":
        return Traced(values, Step(values.size))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, out: Any = (None,), **keywords: Any) -> Any:
        if ufunc in _WITHOUT_SLOPE:
            return getattr(ufunc, method)(*map(plain, operands), **keywords)
        if method != "__call__" or keywords or ufunc not in _UFUNCS:
            return NotImplemented
        result = _UFUNCS[ufunc](*operands)
        if isinstance(out[0], Traced):  # as in a += b
            out[0].value, out[0].step = result.value, result.step
        return result

    def __array_function__(self, function: Callable[..., Any], _: Any, arguments: Any, keywords: Any) -> Any:
        if function in _WITHOUT_SLOPE:
            return function(*map(plain, arguments), **keywords)
        if function in _REARRANGING:
            return _rearranged(lambda parts: function(parts[0], *arguments[1:], **keywords), arguments[:1])
        if function in _JOINING:
            return _rearranged(lambda parts: function(parts, *arguments[1:], **keywords), arguments[0])
        if function in _CREATING:  # by `like=`, or as in `zeros_like`; the result can take traced values in place
            return self.constant(function(*map(plain, arguments), **keywords))
        return _FUNCTIONS[function](*arguments, **keywords) if function in _FUNCTIONS else NotImplemented

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """Nothing that passes for numbers. It makes SciPy leave `matrix @ traced` to `__rmatmul__`."""
        if dtype is not None:
            raise TypeError("a traced value cannot be put into a plain array; create that with like=")
        return np.array(None)

    def __rmatmul__(self, matrix: Any) -> "Traced":
        return _matmul(matrix, self)

    def __getitem__(self, key: Any) -> "Traced":
        return _rearranged(lambda parts: parts[0][key], [self])

    def __setitem__(self, key: Any, new: Any) -> None:
        def assign(parts: list[Array]) -> Array:
            whole = parts[0].copy()
            whole[key] = parts[1]
            return whole

        result = _rearranged(assign, [self, new])
        self.value, self.step = result.value, result.step

    def __len__(self) -> int:
        return len(self.value)

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size", "dtype", "argmin", "argmax", "any", "all"):
            return getattr(self.value, name)
        raise AttributeError(f"a traced value has no {name}")

    def constant(self, values: Any) -> "Traced":
        """Values that do not depend on the unknowns."""
        return Traced(values, Step(np.size(values), [Picked(self.step, np.full(np.size(values), -1))]))

    def reshape(self, *shape: Any) -> "Traced":
        return Traced(self.value.reshape(*shape), self.step)

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        return Traced(self.value.astype(dtype, casting="safe"), self.step)

    def copy(self) -> "Traced":
        return Traced(self.value, self.step)

    real, imag, T = property(np.real), property(np.imag), property(np.transpose)
    conj, ravel, take, repeat, swapaxes = map(_method, (np.conj, np.ravel, np.take, np.repeat, np.swapaxes))
    sum, mean, max, min, clip = map(_method, (np.sum, np.mean, np.max, np.min, np.clip))


def plain(x: Any) -> Any:
    return x.value if isinstance(x, Traced) else x


def _rearranged(function: Callable[[list[Array]], Array], parts: Sequence[Any]) -> Traced:
    """For a function that only moves entries: the same moves on their numbers show where each came from."""
    starts = np.cumsum([0, *(np.size(part) for part in parts)])
    numbers = [start + np.arange(np.size(p)).reshape(np.shape(p)) for start, p in zip(starts, parts, strict=False)]
    origin = np.ravel(function(numbers))
    links = [
        Picked(part.step, np.where((origin >= start) & (origin < start + part.size), origin - start, -1))
        for start, part in zip(starts, parts, strict=False)
        if isinstance(part, Traced)
    ]
    return Traced(function([np.asarray(plain(part)) for part in parts]), Step(origin.size, links))


def _entrywise(value: Array, slopes: Sequence[tuple[Any, Any]], bends: Sequence[tuple[Any, Any, Any]] = ()) -> Traced:
    """`slopes` has (a, ∂y/∂a) for each operand, and `bends` (a, b, factor) as in `Bend`."""
    shape = np.shape(value)

    def flat(factor: Any) -> Any:
        return np.broadcast_to(factor, shape).ravel() if np.ndim(factor) else factor

    traced = [(x, slope) for x, slope in slopes if isinstance(x, Traced)]
    steps = {id(x): (x if x.size == prod(shape) else np.broadcast_to(x, shape)).step for x, _ in traced}  # type: ignore
    links = [Scaled(steps[id(x)], flat(slope)) for x, slope in traced]
    bent = [Bend(steps[id(a)], steps[id(b)], flat(factor)) for a, b, factor in bends if {id(a), id(b)} <= steps.keys()]
    return Traced(value, Step(prod(shape), links, bent))


def _smooth(x: Traced, value: Array, first: Any, second: Any) -> Traced:
    return _entrywise(value, [(x, first)], [(x, x, second / 2)])


def _part(x: Traced, part: Callable[[Array], Array], value: Array, turn: complex = 1) -> Traced:
    return Traced(value, Step(x.size, [Scaled(x.step, turn, part)]))


def _power(x: Traced, n: Any) -> Traced:
    if isinstance(n, Traced):
        raise TypeError("an exponent cannot be traced")
    return _smooth(x, x.value**n, n * x.value ** (n - 1.0), n * (n - 1) * x.value ** (n - 2.0))


def _divide(a: Any, b: Any) -> Traced:
    return Traced(plain(a) / plain(b), (a * (_power(b, -1.0) if isinstance(b, Traced) else 1 / np.asarray(b))).step)


def _absolute(x: Traced) -> Traced:
    if x.dtype.kind != "c":
        return _entrywise(abs(x.value), [(x, np.sign(x.value))])
    return Traced(abs(x.value), np.sqrt((x * x.conj()).real).step)


def _angle(x: Traced, deg: bool = False) -> Traced:
    radians = Traced(np.angle(x.value), _smooth(x, x.value, 1 / x.value, -1 / x.value**2).imag.step)  # Im log x
    return radians * (180 / np.pi) if deg else radians


def _where(condition: Any, a: Any, b: Any) -> Traced:
    condition = np.asarray(plain(condition), dtype=bool)
    return _entrywise(np.where(condition, plain(a), plain(b)), [(a, condition), (b, ~condition)])


def _choice(ufunc: np.ufunc) -> Callable[[Any, Any], Traced]:
    def choose(a: Any, b: Any) -> Traced:
        value = ufunc(plain(a), plain(b))
        return Traced(value, _where(value == plain(a), a, b).step)

    return choose


def _summed(x: Traced, places: Array, value: Array) -> Traced:
    matrix = sparse.csr_array((np.ones(x.size), (places.ravel(), np.arange(x.size))), shape=(np.size(value), x.size))
    return Traced(value, Step(np.size(value), [Mapped(x.step, matrix)]))


def _sum(x: Traced, axis: Any = None, keepdims: bool = False) -> Traced:
    total = x.value.sum(axis, keepdims=True)
    places = np.broadcast_to(np.arange(total.size).reshape(total.shape), x.shape)
    return _summed(x, places, total if keepdims else total.squeeze(axis))


def _extreme(position: Callable[..., Array]) -> Callable[..., Traced]:
    def extreme(x: Traced, axis: int, keepdims: bool = False) -> Traced:
        chosen = np.zeros(x.shape, dtype=bool)
        np.put_along_axis(chosen, position(x.value, axis, keepdims=True), True, axis)
        return _sum(_where(chosen, x, 0), axis, keepdims)

    return extreme


def _matmul(a: Any, b: Any) -> Traced:
    if not sparse.issparse(a):
        if np.ndim(b) == 1:
            return np.sum(a * b, axis=-1)
        return np.sum(a[..., None] * (b if np.ndim(a) == 1 else b[..., None, :, :]), axis=-2)
    matrix = a if b.size == len(b) else sparse.kron(a, sparse.eye_array(b.shape[1]))
    return Traced(a @ b.value, Step(matrix.shape[0], [Mapped(b.step, matrix.tocsr())]))


_UFUNCS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: lambda a, b: _entrywise(plain(a) + plain(b), [(a, 1), (b, 1)]),
    np.subtract: lambda a, b: _entrywise(plain(a) - plain(b), [(a, 1), (b, -1)]),
    np.multiply: lambda a, b: _entrywise(plain(a) * plain(b), [(a, plain(b)), (b, plain(a))], [(a, b, 1)]),
    np.divide: _divide,
    np.negative: lambda x: x * -1,
    np.power: _power,
    np.square: lambda x: x * x,
    np.sqrt: lambda x: _power(x, 0.5),
    np.hypot: lambda a, b: abs(a + 1j * b),
    np.exp: lambda x: _smooth(x, *[np.exp(x.value)] * 3),
    np.log: lambda x: _smooth(x, np.log(x.value), 1 / x.value, -1 / x.value**2),
    np.sin: lambda x: _smooth(x, np.sin(x.value), np.cos(x.value), -np.sin(x.value)),
    np.cos: lambda x: _smooth(x, np.cos(x.value), -np.sin(x.value), -np.cos(x.value)),
    np.tan: lambda x: np.sin(x) / np.cos(x),
    np.arccos: lambda x: _smooth(x, np.arccos(v := x.value), -((1 - v * v) ** -0.5), -v * (1 - v * v) ** -1.5),
    np.arctan2: lambda y, x: _angle(x + 1j * y),
    np.absolute: _absolute,
    np.conj: lambda x: _part(x, np.conj, x.value.conj()),
    np.maximum: _choice(np.maximum),
    np.minimum: _choice(np.minimum),
    np.fmax: _choice(np.fmax),
    np.fmin: _choice(np.fmin),
    np.matmul: _matmul,
    **dict.fromkeys((np.rad2deg, np.degrees), lambda x: x * (180 / np.pi)),
    **dict.fromkeys((np.deg2rad, np.radians), lambda x: x * (np.pi / 180)),
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.real: lambda x: _part(x, np.real, x.value.real),
    np.imag: lambda x: _part(x, np.real, x.value.imag, -1j),
    np.angle: _angle,
    np.where: _where,
    np.clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    np.nan_to_num: lambda x, nan=0.0: _where(np.isnan(x), nan, x),
    np.ravel: lambda x: x.reshape(-1),
    np.sum: _sum,
    np.mean: lambda x, axis, keepdims=False: _sum(x, axis, keepdims) / x.shape[axis],
    np.max: _extreme(np.argmax),
    np.min: _extreme(np.argmin),
    np.bincount: lambda places, x, minlength=0: _summed(x, places, np.bincount(places, x.value, minlength)),
}
_REARRANGING = {
    np.broadcast_to, np.expand_dims, np.moveaxis, np.repeat, np.reshape, np.roll, np.squeeze, np.swapaxes, np.take,
    np.take_along_axis, np.tile, np.transpose,
}  # fmt: skip
_JOINING = {np.concatenate, np.stack}
_CREATING = {np.zeros, np.empty, np.full, np.zeros_like, np.empty_like, np.full_like}
_WITHOUT_SLOPE = {
    np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal, np.isnan, np.isinf, np.isfinite,
    np.sign, np.round, np.rint, np.floor, np.shape, np.ndim, np.size, np.iscomplexobj, np.isclose, np.argmin, np.argmax,
    np.any, np.all, np.searchsorted,
}  # fmt: skip
