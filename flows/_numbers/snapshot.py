"""What a function computes at this moment, as JAX traces it.

A function may read globals, closures and helpers, which change. Its trace holds their values, so
the trace identifies compiled code, and compiled code is made from the trace.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from flows._numbers.arrays import Number
from flows._numbers.libraries import jax
from flows._numbers.tape import Tape, tape_of
from flows._numbers.traced import keyed_cache

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr


_tape = keyed_cache(tape_of)


class Snapshot:
    def __init__(self, trace: ClosedJaxpr) -> None:
        self.body, self.constants = trace.jaxpr, [np.array(each) for each in trace.consts]
        self._trace = trace
        self.digest = hashlib.sha256(b"\0".join(_described(trace))).hexdigest()[:24]

    @property
    def tape(self) -> Tape | None:
        with jax.enable_x64(True):
            return _tape(self.digest, self._trace)

    def __call__(self, *numbers: Number) -> Sequence[Number]:
        return jax.core.eval_jaxpr(self.body, self.constants, *numbers)


def snapshot(function: Callable[..., Sequence[Number]], count: int) -> Snapshot | None:
    """Of a function of `count` numbers; None if JAX cannot trace, batch or differentiate it."""
    one, many = (jax.ShapeDtypeStruct(shape, np.float64) for shape in ((), (2,)))
    try:
        with jax.enable_x64(True):
            # A new lambda each time, since JAX remembers traces by the function's identity.
            taken = Snapshot(jax.make_jaxpr(lambda *at: tuple(function(*at)))(*[one] * count))
            if taken.tape is None:
                jax.eval_shape(jax.vmap(lambda *at: jax.jvp(taken, at, at)), *[many] * count)
    except Exception:  # tracers fail in many ways; an error of the user's own recurs without them
        return None
    return taken


def _described(value: Any) -> Iterator[bytes]:
    """Every operation and constant of a trace. Its printed form abbreviates arrays."""
    if hasattr(value, "consts") and hasattr(value, "jaxpr"):
        yield from _described([*value.consts, value.jaxpr])
    elif hasattr(value, "eqns"):
        yield str(value).encode()
        for equation in value.eqns:
            if "callback" in equation.primitive.name:
                raise TypeError("the trace calls back into Python, and so does not show it all")
            yield from _described(list(equation.params.values()))
        used = [*(each for equation in value.eqns for each in equation.invars), *value.outvars]
        yield from _described([np.asarray(each.val) for each in used if hasattr(each, "val")])
    elif isinstance(value, tuple | list):
        for each in value:
            yield from _described(each)
    elif hasattr(value, "__array__"):
        yield np.asarray(value).tobytes()
