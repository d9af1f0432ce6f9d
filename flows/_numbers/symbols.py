"""SymPy's expressions, so that the lines which compute a field also write it as formulas.

SymPy is no dependency. It is used only once a caller has brought its symbols.
"""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flows._numbers.arithmetic import Algebra
from flows._numbers.arrays import Array, Number, Points
from flows._numbers.floats import Scalars


def has_symbols(value: object) -> bool:
    return "sympy" in sys.modules and bool(getattr(value, "free_symbols", None))


class Symbols(Scalars):
    """The formulas are those of the interior, where every slack is positive."""

    branches = False

    def __init__(self) -> None:
        self.sympy: Any = sys.modules["sympy"]
        self.sqrt, self.exp, self.log = self.sympy.sqrt, self.sympy.exp, self.sympy.log
        self.maximum, self.minimum = self.sympy.Max, self.sympy.Min
        self.where = lambda condition, yes, no: self.sympy.Piecewise((yes, condition), (no, True))
        self.number = self.constant

    @property
    def blocks(self) -> Algebra:
        raise TypeError("matrices of symbols cannot be factored")

    def constant(self, value: Any) -> Number:
        """Return a float as the decimal that was written, so that 0.1 is 1/10."""
        if isinstance(value, float):
            return self.sympy.Rational(str(value))
        return self.sympy.sympify(value, strict=True)

    def positive_part(self, value: Number) -> Number:
        return value

    def join(self, parts: Sequence[Number]) -> Points:
        """Join expressions, each factored, since the form that rounds best is hard to read."""
        return np.array([self.sympy.factor(self.number(part)) for part in parts], dtype=object)

    def jacobian(self, field: Callable[[Any], Points], point: Points) -> Array:
        """Differentiate in symbols of its own, since a coordinate may be a number or a formula."""
        names = self.sympy.symbols("x y u", cls=self.sympy.Dummy)
        slopes = self.sympy.Matrix(field(names)).jacobian(names)
        at_point = slopes.subs(dict(zip(names, point, strict=True)))
        return self.join(list(at_point)).reshape(3, 3)
