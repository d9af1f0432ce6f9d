"""Evaluating a user's field with more digits than float64 has.

Plain arithmetic, `**` and NumPy's `sqrt` accept mpmath numbers as they are. A field written with
jax.numpy does not, so it is traced, and its trace is evaluated instead.
"""

import functools
import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flows._core.errors import NoDirection
from flows._directions.direction import Direction
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number
from flows._numbers.precise import precise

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
_MOVERS = (
    "broadcast_in_dim",
    "concatenate",
    "reshape",
    "slice",
    "split",
    "squeeze",
    "stack",
    "unstack",
    "transpose",
)

PreciseField = Callable[[Number, Number, Number, Arithmetic], tuple[Number, ...]]


def precise_field(direction: Direction, centering: float | None) -> PreciseField | None:
    """The field as a function of mpmath numbers, or None if it computes in float64 only.

    The function raises `ArithmeticError` where the field is not real.
    """

    def direct(x: Number, y: Number, u: Number, xp: Arithmetic) -> Sequence[Any]:
        return direction._velocity(x, y, u, centering, xp)

    for candidate in (direct, _through_trace(direction)):
        if candidate is not None and _keeps_digits(candidate):
            return functools.partial(_real, candidate)
    return None


def _real(
    field: Callable[..., Sequence[Any]], x: Number, y: Number, u: Number, xp: Arithmetic
) -> tuple[Number, ...]:
    try:
        return tuple(xp.number(part) for part in field(x, y, u, xp))
    except (TypeError, ValueError):  # the square root of a slack that rounded below zero
        raise ArithmeticError from None


def _keeps_digits(field: Callable[..., Sequence[Any]]) -> bool:
    xp = precise(40)
    try:
        parts = field(xp.number(7) / 3, xp.number(11) / 7, xp.number(-1) / 11, xp)
    except (
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        NotImplementedError,
        NoDirection,
    ):
        return False
    # A float in the answer must be a constant: one that was computed has a long expansion.
    return all(hasattr(part, "_mpf_") or float(f"{part:.10g}") == part for part in parts)


def _through_trace(direction: Direction) -> Callable[..., Sequence[Any]] | None:
    if "jax" not in sys.modules or (field := direction._field) is None:
        return None
    import jax

    try:
        with jax.enable_x64(True):
            trace = jax.make_jaxpr(lambda x, y, u: tuple(field(x, y, u)))(1.0, 1.0, 1.0)
    except (TypeError, ValueError, AttributeError):
        return None
    return lambda x, y, u, xp: [np.asarray(part).item() for part in _evaluate(trace, [x, y, u], xp)]


def _evaluate(trace: Any, arguments: Sequence[Any], xp: Arithmetic) -> list[Any]:
    def constant(value: Any) -> Any:
        return np.frompyfunc(xp.number, 1, 1)(np.asarray(value, dtype=float).astype(object))

    body = trace.jaxpr
    known = dict(
        zip(
            [*body.constvars, *body.invars], [*map(constant, trace.consts), *arguments], strict=True
        )
    )

    def read(variable: Any) -> Any:
        return constant(variable.val) if hasattr(variable, "val") else known[variable]

    for equation in body.eqns:
        inputs = [np.asarray(read(variable), dtype=object) for variable in equation.invars]
        known.update(zip(equation.outvars, _apply(equation, inputs, xp), strict=True))
    return [read(variable) for variable in body.outvars]


def _apply(equation: Any, inputs: list[Any], xp: Arithmetic) -> list[Any]:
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
