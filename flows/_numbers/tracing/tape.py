"""A tape: a function as a list of operations on single numbers, which any arithmetic can do.

So a function that was written for JAX also runs on NumPy's arrays, with nothing compiled, and with
more digits. Its small matrices dissolve into their entries, which compile to much faster code.

Each operation has NumPy's name and IEEE's meaning, at zeros, infinities and NaN too. An arithmetic
supplies those that it can in its `library`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number

Place: TypeAlias = int
"""The position of a step on a tape, which stands for its result: a number or a truth value."""

FUNCTIONS = ("sqrt", "exp", "log", "log1p", "expm1", "tanh", "sinh", "cosh", "sin", "cos", "tan")

_ALGEBRAIC = ("add", "subtract", "multiply", "divide", "negative", "sqrt", "power")
_ORDINARY = 1e3
"""A constant within this factor of 1 sets no scale near that at which a jam is declared."""

_MOST_STEPS = 3000
"""A longer tape would compile more slowly than the arrays that it replaces."""
_LARGEST_BY_ROOTS = 8
"""Up to this size, a power that is a multiple of ¼ is quicker by roots and products."""


class NotOnTape(Exception):
    """The function does something that a tape cannot hold."""


class Instruction(NamedTuple):
    operation: str
    """The name of a NumPy function; or "input" or "constant", which have no operands."""
    operands: tuple[Place, ...] = ()
    text: str = ""
    """An input's position, or a constant in hexadecimal: as floats, 0 and −0 would be one key."""


class Tape(NamedTuple):
    steps: tuple[tuple[Place, Instruction], ...]
    results: tuple[Place, ...]

    def __call__(self, xp: Arithmetic, *inputs: Number) -> list[Number]:
        values: dict[Place, Number] = {}
        for place, (operation, operands, text) in self.steps:
            if operation == "input":
                values[place] = inputs[int(text)]
            elif operation == "constant":
                values[place] = xp.constant(float.fromhex(text))
            else:
                values[place] = getattr(xp.library, operation)(*[values[k] for k in operands])
        return [values[place] for place in self.results]

    def runs_in(self, xp: Arithmetic) -> bool:
        return all(hasattr(xp.library, step.operation) for _, step in self.steps if step.operands)

    def has_no_threshold(self) -> bool:
        """Say whether it is algebraic, with no constant that could mark off a tiny slack."""
        steps = [step for _, step in self.steps]
        sizes = [abs(float.fromhex(step.text)) for step in steps if step.operation == "constant"]
        is_algebraic = all(step.operation in _ALGEBRAIC for step in steps if step.operands)
        return is_algebraic and all(1 / _ORDINARY < size < _ORDINARY for size in sizes if size)


class TapeWriter:
    """A writer puts each step on the tape once, and spells other functions by its operations."""

    def __init__(self) -> None:
        self._places: dict[Instruction, Place] = {}
        self._constants: dict[Place, float] = {}

    def _write(self, step: Instruction) -> Place:
        if len(self._places) > _MOST_STEPS:
            raise NotOnTape("the function is too long")
        return self._places.setdefault(step, len(self._places))

    def apply(self, operation: str, *operands: Place) -> Place:
        return self._write(Instruction(operation, operands))

    def input(self, position: int) -> Place:
        return self._write(Instruction("input", text=str(position)))

    def constant(self, value: float) -> Place:
        place = self._write(Instruction("constant", text=float(value).hex()))
        self._constants[place] = float(value)
        return place

    def truth(self, value: bool) -> Place:
        return self.apply("less", self.constant(0), self.constant(value))

    def less_equal(self, a: Place, b: Place) -> Place:
        return self.apply("logical_or", self.apply("less", a, b), self.apply("equal", a, b))

    def not_equal(self, a: Place, b: Place) -> Place:
        return self.apply("logical_not", self.apply("equal", a, b))

    def is_finite(self, a: Place) -> Place:
        return self.apply("less", self.apply("abs", a), self.constant(math.inf))

    def sign(self, a: Place) -> Place:
        """Write the sign of a number. A zero or NaN is its own sign."""
        zero = self.constant(0)
        unless_positive = self.apply("where", self.apply("less", a, zero), self.constant(-1), a)
        return self.apply("where", self.apply("less", zero, a), self.constant(1), unless_positive)

    def maximum(self, a: Place, b: Place) -> Place:
        """Write a maximum in which +0 is greater than −0, though NumPy would return either."""
        zero = self.constant(0)
        zeros = self.apply(
            "logical_and", self.apply("equal", a, zero), self.apply("equal", b, zero)
        )
        return self.apply("where", zeros, self.apply("add", a, b), self.apply("maximum", a, b))

    def minimum(self, a: Place, b: Place) -> Place:
        opposites = self.apply("negative", a), self.apply("negative", b)
        return self.apply("negative", self.maximum(*opposites))

    def reciprocal(self, a: Place) -> Place:
        return self.apply("divide", self.constant(1), a)

    def whole_power(self, base: Place, exponent: int) -> Place:
        """Write a whole power by repeated squaring."""
        if exponent < 0:
            return self.reciprocal(self.whole_power(base, -exponent))
        if exponent < 2:
            return base if exponent else self.constant(1)
        half = self.whole_power(base, exponent // 2)
        square = self.apply("multiply", half, half)
        return self.apply("multiply", square, base) if exponent % 2 else square

    def power(self, base: Place, exponent: Place) -> Place:
        value = self._constants.get(exponent, math.inf)
        if math.isnan(value) or abs(value) > _LARGEST_BY_ROOTS or value % 0.25:
            return self.apply("power", base, exponent)
        if value % 1:
            base = self._as_base_of_a_root(base)
        while value % 1:
            base = self.apply("sqrt", base)
            value *= 2
        return self.whole_power(base, int(value))

    def _as_base_of_a_root(self, a: Place) -> Place:
        """Write −0 and −∞ as +0 and +∞, as a fractional power has them but not a square root."""
        special = [self.apply("equal", a, self.constant(value)) for value in (0, -math.inf)]
        return self.apply("where", self.apply("logical_or", *special), self.apply("abs", a), a)

    def tape(self, results: Sequence[Place]) -> Tape:
        """Return the steps on which the results depend."""
        needed = set(results)
        for step, place in reversed(self._places.items()):
            if place in needed:
                needed.update(step.operands)
        steps = [(place, step) for step, place in self._places.items() if place in needed]
        return Tape(tuple(steps), tuple(results))
