"""Evaluating a function written with jax.numpy in multiprecision, by way of its trace."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from flows._numbers.arithmetic import Pointwise
from flows._numbers.arrays import Array, Number
from flows._numbers.libraries import jax
from flows._numbers.precise import Precise

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

_OPERATORS = {
    name: getattr(operator, name)
    for name in ("add", "sub", "mul", "neg", "abs", "pow", "lt", "le", "gt", "ge", "eq", "ne")
}
_OPERATORS |= {
    "div": operator.truediv,
    "max": max,
    "min": min,
    "square": lambda z: z * z,
    "rsqrt": lambda z: z**-0.5,
}
_OPERATORS |= {"select_n": lambda which, *cases: cases[int(which)]}
_FUNCTIONS = ("sqrt", "exp", "log", "log1p", "expm1", "tanh", "sin", "cos", "sign")
_MOVERS: tuple[str, ...] = (
    "broadcast_in_dim",
    "concatenate",
    "reshape",
    "slice",
    "split",
    "squeeze",
    "stack",
)
_MOVERS += ("unstack", "transpose")


def through_trace(field: Pointwise) -> Callable[..., Sequence[Number]] | None:
    """`field` as a function of (x, y, u, xp), or None if JAX is not in use or cannot trace it."""
    if "jax" not in sys.modules:
        return None
    try:
        with jax.enable_x64(True):
            trace = jax.make_jaxpr(lambda x, y, u: tuple(field(x, y, u)))(1.0, 1.0, 1.0)
    except Exception:  # tracers fail in many ways
        return None
    return lambda x, y, u, xp: [np.asarray(part).item() for part in _evaluate(trace, [x, y, u], xp)]


def _evaluate(trace: ClosedJaxpr, arguments: Sequence[Number], xp: Precise) -> list[Number]:
    def constant(value: ArrayLike) -> Number:
        return np.frompyfunc(xp.number, 1, 1)(np.asarray(value, dtype=float).astype(object))

    body = trace.jaxpr
    known = dict(
        zip(
            [*body.constvars, *body.invars], [*map(constant, trace.consts), *arguments], strict=True
        )
    )

    def read(variable: Literal | Var) -> Number:
        return constant(variable.val) if hasattr(variable, "val") else known[variable]

    for equation in body.eqns:
        inputs = [np.asarray(read(variable), dtype=object) for variable in equation.invars]
        known.update(zip(equation.outvars, _apply(equation, inputs, xp), strict=True))
    return [read(variable) for variable in body.outvars]


def _apply(equation: JaxprEqn, inputs: list[Array], xp: Precise) -> Sequence[Number]:
    name, options = equation.primitive.name, equation.params
    if name in _OPERATORS or name in _FUNCTIONS:
        return [
            np.frompyfunc(_OPERATORS.get(name) or getattr(xp.context, name), len(inputs), 1)(
                *inputs
            )
        ]
    if name == "integer_pow":
        return [inputs[0] ** options["y"]]
    if name == "convert_element_type" and options["new_dtype"] == np.float64:
        return inputs
    if name == "jit":
        return _evaluate(options["jaxpr"], inputs, xp)
    if name not in _MOVERS:
        raise NotImplementedError(name)
    # These only move entries about, so let JAX move their indices.
    entries = np.concatenate([each.ravel() for each in inputs])
    ends = np.cumsum([each.size for each in inputs])
    indices = [
        np.arange(end - each.size, end, dtype=np.int32).reshape(each.shape)
        for each, end in zip(inputs, ends, strict=True)
    ]
    moved = equation.primitive.bind(*indices, **options)
    return [
        entries[np.asarray(each)]
        for each in (moved if equation.primitive.multiple_results else [moved])
    ]
