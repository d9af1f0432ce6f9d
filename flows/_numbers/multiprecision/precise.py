"""mpmath's numbers, in a context of their own: mpmath's global precision is left alone."""

from __future__ import annotations

import functools
import math
import operator
import types
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows._numbers.arithmetic import Algebra, Definite, StepBound, Unresolved
from flows._numbers.arrays import Array, Number, Points, Stack
from flows._numbers.floats import Scalars
from flows._numbers.libraries import flint, mpmath
from flows._numbers.multiprecision import eigen, factors, step_bound
from flows._numbers.multiprecision.flint_array import (
    FlintArray,
    as_entries,
    as_matrix,
    entrywise,
    flint_arrays,
    precision,
    solved,
)
from flows._numbers.tracing.tape import FUNCTIONS

# The `Algebra` of multiprecision. Whatever needs only float64's accuracy is tried in float64.

_MOST_DIGITS_FOR_A_FLOAT_EPS = 250
"""Up to here the rounding unit, and what is made of it, fits a float, which is quicker."""
_LOG_BITS = 80
"""The bits that are enough for a logarithm that is then rounded to float64."""
_LARGEST_FACTOR = 1e70
"""Products of four factors must stay within float64's range."""
_MOST_CANCELLATION = 1e-7
"""A float64 product that is this much smaller than its terms keeps nine digits."""


class FlintAlgebra:
    def __init__(self, context: mpmath.MPContext) -> None:
        self.context = context
        self.digits = context.dps
        self.bits = context.prec
        self.kind = flint_arrays(context, self.bits)
        self.eps = +context.eps
        if self.digits < _MOST_DIGITS_FOR_A_FLOAT_EPS:
            self.eps = float(self.eps)

    def _number(self, value: Any) -> flint.arb:
        if isinstance(value, Fraction):
            with precision(self.bits):
                return flint.arb(flint.fmpq(*value.as_integer_ratio())).mid()
        if isinstance(value, flint.arb):
            return value.mid()
        return flint.arb(value if hasattr(value, "_mpf_") else float(value))

    def array(self, values: ArrayLike) -> Array:
        """Convert values to this precision, and drop the radii of any that are FLINT's."""
        if isinstance(values, FlintArray):
            return entrywise("mid")(values.view(np.ndarray)).view(self.kind)
        given = np.asarray(values)
        convert = self._number if given.dtype == object else flint.arb
        return np.frompyfunc(convert, 1, 1)(given.astype(object)).view(self.kind)

    def exported(self, values: Array) -> Array:
        as_mpmath = np.frompyfunc(lambda entry: self.kind.scalar(flint.arb(entry)), 1, 1)
        return as_mpmath(np.asarray(values))

    def sqrt(self, values: Array) -> Array:
        return entrywise("sqrt")(self.array(values))

    def power(self, values: Array, exponent: Number) -> Array:
        return self.array(values) ** exponent

    def log(self, values: Array) -> Array:
        with precision(_LOG_BITS):
            return entrywise("log")(np.asarray(self.array(values))).astype(float)

    def factors(self, stack: Stack) -> tuple[Stack, Callable[[], Stack]]:
        root, inverse = factors.cholesky(stack)
        return root, lambda: inverse

    def inverse(self, stack: Stack) -> Stack:
        identity = as_matrix(np.eye(stack.shape[-1]))
        try:
            with precision(self.bits):
                inverses = [solved(as_matrix(each), identity) for each in stack]
        except ZeroDivisionError:
            raise Unresolved("a matrix is singular") from None
        return np.array(list(map(as_entries, inverses))).view(self.kind)

    def solver(self, matrix: Array, definite: bool) -> Callable[[Array], Array]:
        return factors.solver(matrix, definite)

    def gram(self, lower: Stack) -> Stack:
        return factors.gram_of_triangles(lower)

    def rounded(self, root: Stack, inverse: Stack) -> tuple[Stack, Stack]:
        floats = root.astype(float), inverse.astype(float)
        in_range = max(abs(each).max() for each in floats) < _LARGEST_FACTOR
        return floats if in_range else (root, inverse)

    def step_bound(self, side: Sequence[Definite], changes: Sequence[Stack]) -> StepBound:
        return step_bound.step_bound(side, changes)

    def gram_eigen(self, stack: Stack) -> tuple[Array, Stack]:
        return eigen.gram_eigen(self, stack)

    def log_spectrum(self, M: Definite) -> Array:
        """Return the logarithms of the eigenvalues of M = LLᵀ, from the singular values of L."""
        root, inverse = M.rough
        if root.shape[-1] == 1:
            log = self.log if root is M.root else np.log
            return 2 * log(root[:, 0])
        singular = eigen.graded_singular_values(root.astype(float), inverse.astype(float))
        if singular is None:
            eigenvalues, _ = self.gram_eigen(M.root)
            return np.sort(self.log(eigenvalues))
        return np.sort(2 * np.log(singular))

    def inverse_root_norm(self, X: Definite, Z: Definite) -> float:
        """Return ‖K⁻¹L⁻ᵀ‖ for X = LLᵀ and Z = KKᵀ, a largest singular value and so accurate."""
        left = Z.rough[1]
        right = X.rough[1].mT
        product = left @ right
        out_of_range = product.dtype == object
        if out_of_range or abs(product).max() < _MOST_CANCELLATION * (abs(left) @ abs(right)).max():
            product = Z.root_inverse @ X.root_inverse.mT
        rounded, scale = eigen.scaled_floats(product)
        singular = abs(rounded) if rounded.shape[-1] == 1 else np.linalg.svdvals(rounded)
        return scale * singular.max()


# A tape's operations on mpmath's numbers, with IEEE's rules where mpmath has others.
#
# mpmath has no signed zero, raises on a division by zero, and answers √−1 with a complex number. So
# zeros, infinities and NaN are kept as floats here, and float64 says what becomes of them.

_MOST_BINARY_PLACES = 200_000
"""Past 2 to this power a number overflows. That is several times the most digits of a run, and
keeps the likes of exp(exp(1e300)) from taking for ever."""
_STAND_IN_RANGE = 1e-300, 1e300


def _is_ordinary(value: mpmath.mpf) -> bool:
    return bool(0 < abs(value) < math.inf)


def _stand_in(value: mpmath.mpf) -> np.float64:
    """Return a float of the same sign that is zero or infinite only if `value` is."""
    rounded = np.float64(float(value))
    if not _is_ordinary(value):
        return rounded
    size = np.clip(abs(rounded), *_STAND_IN_RANGE)
    return size if value > 0 else -size


def _with_ieee_rules(
    context: mpmath.MPContext, name: str, exact: Callable[..., mpmath.mpf], *operands: mpmath.mpf
) -> mpmath.mpf:
    def by_float64() -> float:
        with np.errstate(all="ignore"):
            function = getattr(np, "float_power" if name == "power" else name)
            return float(function(*map(_stand_in, operands)))

    if not all(map(_is_ordinary, operands)):
        # The result is special, or a constant like e⁰; unless it is a sum, to which 0 adds nothing.
        rounded = by_float64()
        if name not in ("add", "subtract") or not _is_ordinary(rounded):
            return rounded
    result = exact(*map(context.mpf, operands))
    if not isinstance(result, context.mpf):
        return math.nan
    if not _is_ordinary(result):
        return float(result)
    return result if abs(context.mag(result)) < _MOST_BINARY_PLACES else float(result)


def _maximum(a: mpmath.mpf, b: mpmath.mpf) -> mpmath.mpf:
    return b if a < b or b != b else a


def ieee_library(context: mpmath.MPContext) -> types.SimpleNamespace:
    rounding = {name: getattr(context, name) for name in FUNCTIONS} | {
        "add": operator.add,
        "subtract": operator.sub,
        "multiply": operator.mul,
        "divide": operator.truediv,
        "power": operator.pow,
    }
    return types.SimpleNamespace(
        **{
            name: functools.partial(_with_ieee_rules, context, name, exact)
            for name, exact in rounding.items()
        },
        negative=operator.neg,
        abs=operator.abs,
        maximum=_maximum,
        less=operator.lt,
        equal=operator.eq,
        where=lambda condition, yes, no: yes if condition else no,
        logical_and=operator.and_,
        logical_or=operator.or_,
        logical_not=operator.not_,
    )


class Precise(Scalars):
    def __init__(self, context: mpmath.MPContext) -> None:
        super().__init__(context)
        self.context, self.number = context, context.mpf
        self.eps, self.digits = +context.eps, context.dps
        self.library = ieee_library(context)

    @functools.cached_property
    def blocks(self) -> Algebra:
        return FlintAlgebra(self.context)

    def constant(self, value: float) -> Number:
        return value  # as one of mpmath's numbers, −0 would lose its sign

    def join(self, parts: Sequence[Number]) -> Points:
        return np.array(parts, dtype=object)


@functools.lru_cache(maxsize=32)
def precise(digits: int) -> Precise:
    """Arithmetic with `digits` decimal digits."""
    context = mpmath.MPContext()
    context.dps = digits
    return Precise(context)


def as_fraction(number: Any) -> Fraction:
    """Convert one of mpmath's numbers exactly."""
    sign, mantissa, exponent, _ = number._mpf_
    return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)
