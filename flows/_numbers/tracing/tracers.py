"""JAX's arrays as an arithmetic, and NumPy's functions as callbacks that JAX can compile."""

import contextlib
import functools
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from types import FrameType
from typing import Any, TypeAlias, TypeVar

import numpy as np

from flows._numbers.arithmetic import Algebra, Arithmetic, Pointwise
from flows._numbers.arrays import Array, Number, Points
from flows._numbers.libraries import jax, jnp

# Noticing that a function catches an error while JAX traces it.
#
# A tracer has no value, so `math.sqrt(x)` raises. A function that catches this goes on along a
# branch that it would not take with numbers, and its trace is that of another function. Nothing in
# the trace shows it. Python's hook for debuggers does, since it reports each exception in each
# frame.

LIBRARIES = frozenset({"jax", "jaxlib", "numpy", "scipy", "mpmath", *sys.stdlib_module_names})
_HARMLESS = StopIteration, GeneratorExit, KeyError, ImportError
"""Loops, look-ups and optional imports raise these, with numbers as with tracers."""


class CaughtWhileTracing(Exception):
    """A function caught an error that a tracer may have caused."""


def package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


@contextlib.contextmanager
def nothing_caught() -> Iterator[None]:
    """Raise `CaughtWhileTracing` if an error passed through users' code, yet the block ended well.

    The hook belongs to the thread, and is put back afterwards.
    """
    seen: list[str] = []

    def on_event(frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception" and not issubclass(details[0], _HARMLESS):
            seen.append(f"{details[0].__name__} at line {frame.f_lineno}")
        return on_event

    def on_call(frame: FrameType, event: str, details: object) -> Any:
        package = package_of(frame)
        if package in LIBRARIES or package == "flows":
            return None
        frame.f_trace_lines = False
        return on_event

    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(before)
    if seen:
        raise CaughtWhileTracing(f"it catches a {seen[0]}, which it need not do with numbers")


class Tracers(Arithmetic):
    branches = False

    def __init__(self) -> None:
        self.sqrt, self.exp, self.log = jnp.sqrt, jnp.exp, jnp.log
        self.log1p, self.tanh, self.maximum = jnp.log1p, jnp.tanh, jnp.maximum
        self.where, self.number = jnp.where, jnp.asarray
        self.minimum, self.library = jnp.minimum, jnp

    @property
    def blocks(self) -> Algebra:
        raise TypeError("JAX cannot trace a direction that is a function of matrices")

    def each(self, function: Pointwise, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        def at(*point: Array) -> tuple[Number, ...]:
            with nothing_caught():
                parts = function(*point)
            return tuple(jnp.asarray(part, dtype=point[0].dtype).reshape(()) for part in parts)

        return tuple(jnp.vectorize(at)(x, y, u))

    def head(self, value: Number) -> Number:
        # The compiler may fuse Veltkamp's splitting away; it must respect this primitive.
        kind = jnp.finfo(value)
        half_the_bits = kind.nmant // 2 - 1
        return jax.lax.reduce_precision(jax.lax.stop_gradient(value), kind.nexp, half_the_bits)

    def join(self, parts: Sequence[Number]) -> Points:
        return jnp.stack(jnp.broadcast_arrays(*map(self.number, parts)), axis=-1)


traced = functools.cache(Tracers)

T = TypeVar("T")


def keyed_cache(compile_: Callable[..., T]) -> Callable[..., T]:
    """Keep the last 64 results under a key, which callers pass before the other arguments."""
    slot: Callable[[Hashable], list[T]] = functools.lru_cache(maxsize=64)(lambda key: [])

    def cached(key: Hashable, *arguments: object) -> T:
        if not (kept := slot(key)):
            kept.append(compile_(*arguments))
        return kept[0]

    return cached


OfVector: TypeAlias = Callable[[Array], Array]


def is_jax(value: object) -> bool:
    """Say whether a value is JAX's, without importing JAX for a caller who has not."""
    return "jax" in sys.modules and isinstance(value, jax.Array)


def through_callback(
    function: OfVector, y: Array, *, rank: int = 1, jacobian: OfVector | None = None
) -> Array:
    """Return `function(y)`, which has `rank` axes of the length of y."""
    y = jnp.asarray(y, jnp.result_type(y, float))
    if jacobian is None:
        return _called(function, y, rank)

    @jax.custom_jvp
    def differentiable(y: Array) -> Array:
        return _called(function, y, rank)

    @differentiable.defjvp
    def derivative(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        [y], [change] = points, tangents
        return differentiable(y), _called(jacobian, y, rank + 1) @ change

    return differentiable(y)


def _called(function: OfVector, y: Array, rank: int) -> Array:
    """Call back with the numbers as bytes, since that thread may not share the caller's x64."""
    kind = np.dtype(y.dtype)

    def on_bytes(raw: Array) -> Array:
        vector = np.ascontiguousarray(raw).view(kind).ravel().astype(float)
        return np.ascontiguousarray(function(vector), kind)[..., None].view(np.uint8)

    result = jax.ShapeDtypeStruct((*y.shape * rank, kind.itemsize), np.uint8)
    raw = jax.lax.bitcast_convert_type(y, np.uint8)
    raw = jax.pure_callback(on_bytes, result, raw, vmap_method="sequential")
    return jax.lax.bitcast_convert_type(raw, kind)
