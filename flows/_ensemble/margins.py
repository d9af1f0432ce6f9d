"""Where an event lies in a step, from the values and slopes at its two ends."""

from typing import NamedTuple

from flows._numbers.arrays import Number
from flows._numbers.libraries import jnp


class Margin(NamedTuple):
    """A function that ends the run at its zero, at both ends of a trial step."""

    value: Number
    slope: Number
    new_value: Number
    new_slope: Number

    def ahead(self) -> Number:
        """Newton's estimate of the distance from the end of the step to the zero."""
        return jnp.where(self.new_slope < 0, -self.new_value / self.new_slope, jnp.inf)

    def zero_within(self, h: Number) -> Number:
        """Where the zero is, in a step that ends beyond it."""
        bend = (self.new_value - self.value - self.slope * h) / (h * h)
        root = jnp.sqrt(self.slope * self.slope - 4 * bend * self.value)
        parabola = jnp.where(
            self.slope < 0, 2 * self.value / (root - self.slope), -(root + self.slope) / (2 * bend)
        )
        return jnp.where(jnp.abs(self.ahead()) < 0.1 * h, h + self.ahead(), parabola)

    def dip_within(self, h: Number) -> Number:
        """Where the cubic through both ends has a deep minimum, allowing for its error; else h."""
        a, end = self.slope * h, self.new_slope * h
        b = 3 * (self.new_value - self.value) - 2 * a - end
        c = self.new_value - self.value - a - b
        at = -a / (b + jnp.sqrt(b * b - 3 * a * c))
        error = 0.8 * (at * (1 - at)) ** 2 * (jnp.abs(a) + jnp.abs(end))
        deep = (
            self.value + at * (a + at * (b + at * c)) - error
            < jnp.minimum(self.value, self.new_value) / 2
        )
        return jnp.where((at > 0) & (at < 1) & deep, at * h, h)
