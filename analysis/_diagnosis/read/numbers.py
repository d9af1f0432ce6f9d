"""Which rational number a float in a model stands for.

Integers, short decimals and short binary fractions are meant exactly. Any other number looks
rounded. If it is within rounding of a simple number, or belongs to a matrix that is within rounding
of a singular one, then that nearby number is taken, and the diagnosis says so where it matters.
"""

import enum
import functools
import math
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

import numpy as np
from flint import fmpq

from analysis._diagnosis.algebra.blocks import to_rational
from flows._numbers.arrays import EPS

_SHORT_DECIMAL = 12
"""A number with more significant digits than this was probably computed, and not typed."""
_SHORT_BINARY = 45
"""Only one rounded number in 256 has so few significant bits, of float64's 53."""
_SIMPLE_DECIMAL, _SIMPLE_DENOMINATOR = 9, 10_000
"""Fewer than one random number in 100,000 is within rounding of one so simple."""
_ROUNDING = 4 * EPS
_CANCELLED = 1024 * EPS
"""A computed number with a larger relative error has lost digits by cancellation."""
_BEYOND_DOUBT, _LIKELY = 1e-5, 1e-3
"""Limits on the chance that a computed number is within its error of a short decimal by luck."""
LARGEST_MENDED = 64
"""A matrix with more rows is not made exactly singular, since the numbers grow with its rank."""
_CLEARLY_POSITIVE = 1e-8
"""A pivot between this and rounding, relative to its entry, leaves the rank in doubt."""


class ReadNumber(enum.Enum):
    EXACT = enum.auto()
    MOVED = enum.auto()
    """The number was moved to one within its rounding, which is then taken as exact."""
    ROUNDED = enum.auto()


def _as_given(value: float, written: str | Fraction | None) -> tuple[Fraction, bool]:
    """Return the number that a float or its text stands for, and whether that number is short."""
    if written is None:
        is_short = _is_typed(value) or (value.is_integer() and abs(value) < 2**53)
        number = Fraction(Decimal(repr(value)) if is_short else value)
    else:
        number = Fraction(written)
        is_safe_integer = number.denominator == 1 and abs(number) < 2**53
        is_short = is_safe_integer or number == Fraction(f"{value:.{_SHORT_DECIMAL}g}")
    mantissa, _ = math.frexp(value)
    return number, is_short or (
        math.ldexp(mantissa, _SHORT_BINARY).is_integer() and number == value
    )


def _is_typed(value: float) -> bool:
    return value == float(f"{value:.{_SHORT_DECIMAL}g}")


def _stands_for_itself(value: float, mirrored: float) -> bool:
    """Say whether an entry was typed, and differs from its mirror image by more than rounding."""
    return _is_typed(value) and abs(value - mirrored) > _CANCELLED * value


def _sizes(constant: np.ndarray) -> set[float]:
    """Return the absolute values of a constant's real and imaginary parts."""
    return {*abs(constant.real).ravel().tolist(), *abs(constant.imag).ravel().tolist()}


def _decimal_within(value: float, error: float, chance: float) -> Fraction | None:
    """Find a decimal within the error, so short that luck puts one there only with this chance."""
    places = math.floor(math.log10(chance) - math.log10(error))
    if abs(round(value, places) - value) > error + _ROUNDING * abs(value):
        return None  # floats say so much sooner
    decimal = round(Fraction(value), places)
    return decimal if abs(decimal - Fraction(value)) <= error else None


def _simple_neighbour(value: float) -> Fraction | None:
    """Find a short decimal or a simple fraction within rounding of a number."""
    allowed = _ROUNDING * abs(value)
    decimal = f"{value:.{_SIMPLE_DECIMAL}g}"
    if abs(float(decimal) - value) <= allowed:
        return Fraction(decimal)
    if abs(value) >= _SIMPLE_DENOMINATOR:
        return None  # it has few digits after its point, and is near some fraction by chance

    # Only a convergent of the number's continued fraction can be so near.
    rest, previous, denominator = abs(value), 0, 1
    while denominator <= _SIMPLE_DENOMINATOR:
        numerator = round(value * denominator)
        if abs(numerator / denominator - value) <= allowed:
            return Fraction(numerator, denominator)
        rest = 1 / max(rest % 1, EPS)
        previous, denominator = denominator, int(rest) * denominator + previous
    return None


class NumberReader:
    """`matrices` are the model's own, of which the nearly singular ones are made exactly so.

    Their entries are then known by their mantissas, since a model may double or halve them.
    """

    def __init__(
        self, matrices: Iterable[np.ndarray] = (), constants: Iterable[np.ndarray] = ()
    ) -> None:
        """Prepare to read a model that has these square matrices, among these constants."""
        self._constants = list(constants)
        self._known: dict[tuple[float, str | Fraction | None], tuple[fmpq, ReadNumber]] = {}
        self._factors: dict[float, fmpq] = {}
        self._mirrored: dict[float, float] = {}
        for matrix in filter(_is_nearly_hermitian, matrices):
            self._mirror(matrix)
            if len(matrix) <= LARGEST_MENDED and _is_nearly_singular(matrix):
                self._mend(matrix)
        self._known.clear()

    def __call__(
        self, value: float, written: str | Fraction | None = None
    ) -> tuple[fmpq, ReadNumber]:
        if (value, written) not in self._known:
            self._known[value, written] = self._read(value, written)
        return self._known[value, written]

    def computed(self, value: float, error: float) -> tuple[fmpq, ReadNumber]:
        """Read a number that CVXPY computed from rounded constants, to within `error`.

        A decimal with few digits that lies within the error is what was meant. It is exact unless
        some constant of the model has digits as fine as the error, which may have been lost.
        Without such a decimal, a number that has cancelled looks rounded, however few its bits.
        """
        number, reading = self(value)
        has_cancelled = error > _CANCELLED * abs(value)
        if not has_cancelled and (_is_typed(value) or self._is_mended(value)):
            return number, reading

        decimal = _decimal_within(value, error, _BEYOND_DOUBT)
        if decimal is not None:
            return to_rational(
                decimal
            ), ReadNumber.EXACT if error < self._finest_place else ReadNumber.MOVED
        if not has_cancelled:
            return number, reading

        decimal = _decimal_within(value, error, _LIKELY)
        if decimal is not None:
            return to_rational(decimal), ReadNumber.MOVED
        return number, ReadNumber.ROUNDED if reading is ReadNumber.EXACT else reading

    @functools.cached_property
    def _used_elsewhere(self) -> set[float]:
        """The sizes of the numbers in those constants that are not made symmetric."""
        others = (each for each in self._constants if not _is_nearly_hermitian(each))
        return set().union(*map(_sizes, others))

    @functools.cached_property
    def _finest_place(self) -> float:
        """The least worth of the last decimal digit of any of the model's constants."""
        sizes = set().union(*map(_sizes, self._constants))
        return 10.0 ** min(int(Decimal(repr(each)).as_tuple().exponent) for each in sizes)

    def _is_mended(self, value: float) -> bool:
        return abs(value) in self._mirrored or _mantissa(value) in self._factors

    def _read(self, value: float, written: str | Fraction | None) -> tuple[fmpq, ReadNumber]:
        if abs(value) in self._mirrored:
            value, written = math.copysign(self._mirrored[abs(value)], value), None
        number, is_short = _as_given(value, written)
        if is_short:
            return to_rational(number), ReadNumber.EXACT
        if factor := self._factors.get(_mantissa(value)):
            return factor * to_rational(value), ReadNumber.MOVED
        if simple := _simple_neighbour(value):
            return to_rational(simple), ReadNumber.MOVED
        return to_rational(number), ReadNumber.ROUNDED

    def _mirror(self, matrix: np.ndarray) -> None:
        """Note that where rounding has spoilt a symmetry, the upper triangle was meant."""
        upper = np.triu(matrix, 1)
        meant = upper + upper.conj().T + np.diag(matrix.diagonal().real)
        for part in (np.real, np.imag):
            given, wanted = abs(part(matrix)), abs(part(meant))
            differ = (given != wanted) & (given != 0)
            # A number is known only by its value, so one that stands for itself must be left alone.
            self._mirrored.update(
                (old, new)
                for old, new in zip(given[differ].tolist(), wanted[differ].tolist(), strict=True)
                if old not in self._used_elsewhere and not _stands_for_itself(old, new)
            )

    def _mend(self, matrix: np.ndarray) -> None:
        """Subtract what is left when Cholesky's method has only rounding for its pivots."""
        real = _real_form(matrix)
        real = np.triu(real) + np.triu(real, 1).T
        sign = 1 if real.trace() > 0 else -1
        given = np.array([[sign * self(each)[0] for each in row] for row in real.tolist()], object)
        rest = given
        scale = abs(real.diagonal())
        while True:
            relative = rest.diagonal().astype(float) / np.where(scale > 0, scale, 1)
            if relative.max() < _CLEARLY_POSITIVE:
                break
            row = int(np.where(relative >= _CLEARLY_POSITIVE, relative * scale, 0).argmax())
            # The real form of a Hermitian matrix has its rows in pairs, which must go together.
            twins = (row, (row + len(matrix)) % len(real)) if len(real) > len(matrix) else (row,)
            for k in twins:
                rest = rest - np.outer(rest[k] / rest[k, k], rest[k])

        factors: dict[float, fmpq] = {}
        allowed = len(real) * _ROUNDING * np.sqrt(np.outer(scale, scale))
        for (i, j), value in np.ndenumerate(real):
            is_exact = self(float(value))[1] is ReadNumber.EXACT
            if abs(float(rest[i, j])) > allowed[i, j] or (is_exact and rest[i, j]):
                return
            if not is_exact:
                factor = sign * (given[i, j] - rest[i, j]) / to_rational(value)
                key = _mantissa(value)
                if factors.setdefault(key, self._factors.get(key, factor)) != factor:
                    return  # one number would have to become two
        self._factors = factors | self._factors


def constant_part(entries: dict[tuple[int, int], float]) -> np.ndarray:
    """Return a large principal submatrix whose entries with i ≤ j are all among these."""
    rows: list[int] = []
    for j in sorted(i for i, j in entries if i == j):
        if all((i, j) in entries for i in rows):
            rows.append(j)
    return np.array([[entries[min(i, j), max(i, j)] for j in rows] for i in rows], ndmin=2)


def _mantissa(value: float) -> float:
    return abs(math.frexp(value)[0])


def _real_form(matrix: np.ndarray) -> np.ndarray:
    """Return [[A, −B], [B, A]], which is semidefinite just when A + iB is."""
    if not np.iscomplexobj(matrix) or not matrix.imag.any():
        return matrix.real.astype(float)
    A = np.triu(matrix.real) + np.triu(matrix.real, 1).T
    B = np.triu(matrix.imag, 1) - np.triu(matrix.imag, 1).T
    return np.block([[A, -B], [B, A]])


def _noise_of(matrix: np.ndarray) -> float:
    return len(matrix) * _ROUNDING * abs(matrix).max()


def _is_nearly_hermitian(matrix: np.ndarray) -> bool:
    """Say whether a matrix is Hermitian within rounding.

    Each entry is judged beside its own diagonal, so that small ones are not taken for noise.
    """
    if matrix.ndim != 2 or not 1 < len(matrix) == matrix.shape[1] or not matrix.any():
        return False
    diagonal = abs(matrix.diagonal())
    sizes = np.maximum(np.sqrt(np.outer(diagonal, diagonal)), abs(matrix))
    allowed = len(matrix) * _ROUNDING * sizes
    return bool((abs(matrix - matrix.conj().T) <= allowed).all())


def _is_nearly_singular(matrix: np.ndarray) -> bool:
    """Say whether a matrix is singular and semidefinite, with either sign, within rounding."""
    least, *_, greatest = np.linalg.eigvalsh(matrix)
    return min(abs(least), abs(greatest)) <= 2 * _noise_of(matrix)
