"""float64: Python's numbers for one run, and NumPy's arrays for many points."""

import contextlib
import math
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from types import ModuleType
from typing import cast

import numpy as np

from flows._numbers.algebra import Algebra
from flows._numbers.arithmetic import Arithmetic, Pointwise
from flows._numbers.arrays import Number, Truth
from flows._numbers.lapack import LAPACK


def double_precision() -> AbstractContextManager[object]:
    """Makes a user's function that calls jax.numpy compute in float64, for this thread only."""
    enable = getattr(sys.modules.get("jax"), "enable_x64", None)
    return contextlib.nullcontext() if enable is None else enable(True)


def _at(function: Pointwise, *point: Number) -> tuple[float, ...]:
    with np.errstate(all="ignore"), double_precision():
        return tuple(map(float, function(*np.array(point, dtype=float))))


class _Arrays(Arithmetic):
    sqrt, exp, log, log1p, tanh, maximum = np.sqrt, np.exp, np.log, np.log1p, np.tanh, np.maximum
    where = staticmethod(cast(Callable[[Truth, Number, Number], Number], np.where))
    number = staticmethod(lambda value: np.asarray(value, dtype=float))
    minimum, library = np.minimum, np

    def unless(
        self, condition: Truth, values: Sequence[Number], other: Callable[[], Sequence[Number]]
    ) -> Sequence[Number]:
        return super().unless(condition, values, other) if np.any(condition) else values

    @property
    def blocks(self) -> Algebra:
        return LAPACK

    def each(self, function: Pointwise, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        points = np.broadcast(x, y, u)
        rows = np.array([_at(function, *point) for point in points]).reshape(-1, 3)
        return tuple(rows.T.reshape(3, *points.shape))


class Scalars(Arithmetic):
    """Numbers that come one at a time, so that a choice can be a branch."""

    def __init__(self, library: ModuleType) -> None:
        self.sqrt, self.exp, self.log = library.sqrt, library.exp, library.log
        self.log1p, self.tanh = library.log1p, library.tanh
        self.maximum = cast(Callable[[Number, Number], Number], max)
        self.minimum = cast(Callable[[Number, Number], Number], min)
        self.where = lambda condition, yes, no: yes if condition else no

    def unless(
        self, condition: Truth, values: Sequence[Number], other: Callable[[], Sequence[Number]]
    ) -> Sequence[Number]:
        return other() if condition else values


class _Floats(Scalars):
    number = staticmethod(float)
    library = np

    @property
    def blocks(self) -> Algebra:
        return LAPACK

    def each(self, function: Pointwise, x: Number, y: Number, u: Number) -> tuple[Number, ...]:
        return _at(function, x, y, u)


FLOAT, NUMPY = _Floats(math), _Arrays()
