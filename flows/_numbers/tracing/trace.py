"""What a function of (x, y, u) computes at this moment, as JAX traces it.

A function may read globals, closures and helpers, which change. Its trace holds their values, so
the trace identifies compiled code, and compiled code is made from the trace.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from flows._numbers.arithmetic import Arithmetic, Pointwise
from flows._numbers.arrays import Array, Number, Points
from flows._numbers.floats import NUMPY
from flows._numbers.libraries import jax, jnp
from flows._numbers.tracing.jaxpr import tape_of
from flows._numbers.tracing.tape import NotOnTape, Tape
from flows._numbers.tracing.tracers import keyed_cache

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr

_BATCH = 256
"""JAX compiles again for each shape, so points are padded to a multiple of this."""


class Uncompilable(Exception):
    """JAX traces the function, but the trace cannot stand in for it in compiled code."""


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class _Taped:
    """A trace that is plain arithmetic."""

    def __init__(self, tape: Tape) -> None:
        self.runs_in = tape.runs_in
        self.evaluate = tape
        self.digest = _digest(repr(tape))
        """A digest, which is equal only for traces that compute the same."""
        self.has_no_threshold = tape.has_no_threshold()
        """Whether it is known not to change its ways once a slack is tiny."""

    def at(self, points: Points) -> Array:
        """Return the results in float64, with a row for each point."""
        with np.errstate(all="ignore"):
            columns = self.evaluate(NUMPY, *points.T)
        return np.column_stack([np.broadcast_to(each, len(points)) for each in columns])


@keyed_cache
def _compiled(function: Pointwise) -> Pointwise:
    """Compile a function as a batch does, so that a comparison with it tests the compiler too."""
    return jax.jit(jax.vmap(function))


class _Opaque:
    """A trace that only JAX can run, such as one that holds `jnp.linalg.eigh`."""

    has_no_threshold = False

    def __init__(self, jaxpr: ClosedJaxpr) -> None:
        from jax.extend.core import jaxpr_as_fun

        self.function = jaxpr_as_fun(jaxpr)
        number = jax.ShapeDtypeStruct((), np.float64)
        numbers = jax.ShapeDtypeStruct((2,), np.float64)
        try:
            # An export holds every constant in full, and refuses calls back into Python.
            exported = jax.export.export(jax.jit(self.function))(number, number, number)
            # The lanes batch the trace, and the stiff solver differentiates it.
            jax.eval_shape(jax.vmap(lambda *at: jax.jvp(self.function, at, at)), *[numbers] * 3)
        except (NotImplementedError, ValueError) as error:
            raise Uncompilable(str(error).partition("\n")[0]) from None
        lines = exported.mlir_module().splitlines()
        self.digest = _digest("\n".join(line for line in lines if not line.startswith("#loc")))

    def evaluate(self, xp: Arithmetic, x: Number, y: Number, u: Number) -> Sequence[Number]:
        return jnp.vectorize(lambda *point: tuple(self.function(*point)))(x, y, u)

    def runs_in(self, xp: Arithmetic) -> bool:
        return xp.library is jnp

    def at(self, points: Points) -> Array:
        padded = np.resize(points, (len(points) + -len(points) % _BATCH, 3))
        with jax.enable_x64(True):
            compiled = _compiled(self.digest, self.function)
            return np.column_stack(compiled(*padded.T))[: len(points)]


Trace: TypeAlias = _Taped | _Opaque


def trace_of(function: Pointwise) -> Trace:
    """Trace a function that returns a sequence of float64 numbers. What it raises is passed on."""
    number = jax.ShapeDtypeStruct((), np.float64)
    with jax.enable_x64(True):
        # A new lambda each time, since JAX remembers traces by the function's identity.
        jaxpr = jax.make_jaxpr(lambda x, y, u: tuple(function(x, y, u)))(number, number, number)
        try:
            return _Taped(tape_of(jaxpr, 3))
        except NotOnTape:
            return _Opaque(jaxpr)
