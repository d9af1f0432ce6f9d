"""Which arithmetic serves a precision, or the numbers that a caller has brought."""

import sys

from flows._numbers.arithmetic import Arithmetic
from flows._numbers.floats import FLOAT, NUMPY
from flows._numbers.multiprecision.precise import Precise, precise
from flows._numbers.symbols import Symbols, has_symbols
from flows._numbers.tracing.tracers import traced


def with_digits(digits: int | None) -> Arithmetic:
    return FLOAT if digits is None else precise(digits)


def arithmetic_of(*values: object) -> Arithmetic:
    """Return the arithmetic of some values, without importing JAX for a caller who has not."""
    jax = sys.modules.get("jax")
    if jax is not None and any(isinstance(value, jax.Array) for value in values):
        return traced()
    for value in values:
        if hasattr(value, "_mpf_") and hasattr(value, "context"):
            return Precise(value.context)
    return Symbols() if any(map(has_symbols, values)) else NUMPY
