"""Where an event lies in a step, from the values and slopes at its two ends."""

import math
from typing import NamedTuple

from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number

_CUBIC_ERROR = 0.8
"""The error of Hermite's cubic is s²(1 − s)² times a fourth derivative, which a step that has been
accepted keeps below the slopes at its ends. In mid-step this allows 5% of them."""


class Margin(NamedTuple):
    """A function that ends the run at its zero, at both ends of a trial step."""

    value: Number
    slope: Number
    new_value: Number
    new_slope: Number
    xp: Arithmetic

    def ahead(self) -> Number:
        """Newton's estimate of the distance from the end of the step to the zero."""
        return self.xp.where(self.new_slope < 0, -self.new_value / self.new_slope, math.inf)

    def zero_within(self, h: Number) -> Number:
        """Where the zero is, in a step that ends beyond it."""
        # Near the end of the step, by Newton. Otherwise from the parabola
        # value + slope·s + bend·s², by whichever form of its root does not cancel.
        bend = (self.new_value - self.value - self.slope * h) / (h * h)
        root = self.xp.sqrt(self.slope * self.slope - 4 * bend * self.value)
        parabola = self.xp.where(
            self.slope < 0, 2 * self.value / (root - self.slope), -(root + self.slope) / (2 * bend)
        )
        return self.xp.where(self.xp.abs(self.ahead()) < 0.1 * h, h + self.ahead(), parabola)

    def dip_within(self, h: Number) -> Number:
        """Where the cubic through both ends has a deep minimum, allowing for its error; else h."""
        # Hermite's cubic is value + as + bs² + cs³, for s from 0 to 1.
        a = self.slope * h
        last_slope = self.new_slope * h
        b = 3 * (self.new_value - self.value) - 2 * a - last_slope
        c = self.new_value - self.value - a - b
        s = -a / (b + self.xp.sqrt(b * b - 3 * a * c))
        least = self.value + s * (a + s * (b + s * c))
        error = _CUBIC_ERROR * (s * (1 - s)) ** 2 * (self.xp.abs(a) + self.xp.abs(last_slope))
        deep = least - error < self.xp.minimum(self.value, self.new_value) / 2
        return self.xp.where((s > 0) & (s < 1) & deep, s * h, h)
