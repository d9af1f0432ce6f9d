"""Where a field on Rⁿ is zero and what kind of equilibrium that is, and where a field jumps."""

import enum
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from flows._numbers.arrays import EPS, Array

VectorField: TypeAlias = Callable[[Array], Array]
"""A vector field, which is NaN where it is undefined."""

_MOST_NEWTON_STEPS = 40
_DIFFERENCE_WIDTH = 1e-6
"""Central differences of this relative width have about nine digits."""
_AS_GOOD_AS_ZERO = 1e-8
"""An eigenvalue or singular value below this share of the largest may be a difference's error."""
_CLEAR_OF_ERROR = 100
"""An eigenvalue has a sign only if it is so many times the Jacobian's measured error."""
_ROUNDINGS_AT_REST = 50
_ALONG_THE_LINE = 1e-2
"""A line of equilibria is told from one degenerate point by this relative move along it."""


class Stability(enum.StrEnum):
    SINK = "sink"
    SPIRAL_SINK = "spiral sink"
    SOURCE = "source"
    SPIRAL_SOURCE = "spiral source"
    SADDLE = "saddle"
    SADDLE_FOCUS = "saddle-focus"
    CENTRE = "linear centre"
    DEGENERATE = "degenerate point"

    @property
    def attracts(self) -> bool:
        return self in (Stability.SINK, Stability.SPIRAL_SINK)


class Equilibrium(NamedTuple):
    point: Array
    stability: Stability
    """Where equilibria form a line or a surface, it is that across them."""
    growth: float
    """The largest real part of an eigenvalue, or 0 if none is clearly positive."""
    is_simple: bool
    """Whether no eigenvalue is zero, so that there is no other equilibrium beside it."""


def jacobian_of(field: VectorField, point: Array, width: float = _DIFFERENCE_WIDTH) -> Array:
    widths = width * np.maximum(abs(point), abs(point).max())
    changes = [field(point + shift) - field(point - shift) for shift in np.diag(widths)]
    return np.transpose(changes) / (2 * widths)


def _zero_near(field: VectorField, point: Array) -> tuple[Array, Array] | None:
    """Find a zero by Newton's method with the shortest step, and return it with its Jacobian."""
    for _ in range(_MOST_NEWTON_STEPS):
        value, jacobian = field(point), jacobian_of(field, point)
        if not np.isfinite(jacobian).all() or not np.isfinite(value).all():
            return None
        # Rounding the point changes each component by so much.
        noise = _ROUNDINGS_AT_REST * EPS * abs(jacobian).sum(axis=1) * abs(point).max()
        if (abs(value) <= noise).all():
            return point, jacobian
        sizes = abs(jacobian).max(axis=1, keepdims=True)
        sizes[sizes == 0] = 1
        step = np.linalg.lstsq(jacobian / sizes, value / sizes[:, 0], rcond=_AS_GOOD_AS_ZERO)[0]
        if not step.any():
            return None
        point = point - step
    return None


def equilibrium_near(field: VectorField, point: Array) -> Equilibrium | None:
    with np.errstate(all="ignore"):
        if (found := _zero_near(field, point)) is None:
            return None
        point, jacobian = found
        values, vectors = np.linalg.eig(jacobian)
        error = abs(jacobian - jacobian_of(field, point, _DIFFERENCE_WIDTH / 3)).max()
        negligible = max(_AS_GOOD_AS_ZERO * abs(values).max(), _CLEAR_OF_ERROR * error)
        is_null = abs(values) <= negligible
        on_a_line = all(_goes_on(field, point, vector.real) for vector in vectors.T[is_null])
    growth = float(values.real.max()) if values.real.max() > negligible else 0.0
    if is_null.all() or not on_a_line:
        return Equilibrium(point, Stability.DEGENERATE, growth, is_simple=False)
    return Equilibrium(point, _stability(values[~is_null], negligible), growth, not is_null.any())


def _goes_on(field: VectorField, point: Array, along: Array) -> bool:
    """Say whether there is another equilibrium a little way along."""
    way = _ALONG_THE_LINE * abs(point).max()
    for sign in (1, -1):
        found = _zero_near(field, point + sign * way * along)
        if found is not None and np.linalg.norm(found[0] - point) > way / 2:
            return True
    return False


def _stability(values: Array, negligible: float) -> Stability:
    spirals = (abs(values.imag) > negligible).any()
    if (abs(values.real) <= negligible).any():
        return Stability.CENTRE
    if (values.real < 0).all():
        return Stability.SPIRAL_SINK if spirals else Stability.SINK
    if (values.real > 0).all():
        return Stability.SPIRAL_SOURCE if spirals else Stability.SOURCE
    return Stability.SADDLE_FOCUS if spirals else Stability.SADDLE


# Whether a field jumps, or has an infinite slope, close to a point.
#
# An interval is halved again and again, each time keeping the half over which the field changes
# more. A smooth field's change is halved too. A jump's stays as it is, and a root's falls in
# between.

_HALVINGS = 10
_SMOOTH = 10 * 2.0**-_HALVINGS
"""Ten times what is left of a smooth field's change after the halvings."""
_JUMPS = 0.4
"""What is left of a jump. It is only half if the field has a third value at the jump itself."""


class Singularity(enum.StrEnum):
    """Each completes "the field …"."""

    JUMP = "is discontinuous"
    CUSP = "has an infinite slope"


def singularity_along(
    field: VectorField, point: Array, reach: Array, noise: float
) -> Singularity | None:
    """Examine the field from point − reach to point + reach. Changes below `noise` do not count."""
    low, high = point - reach, point + reach
    at_low, at_high = field(low), field(high)
    whole = change = np.linalg.norm(at_high - at_low)
    for _ in range(_HALVINGS):
        if not change > noise:
            return None
        middle = (low + high) / 2
        at_middle = field(middle)
        if np.linalg.norm(at_middle - at_low) > np.linalg.norm(at_high - at_middle):
            high, at_high = middle, at_middle
        else:
            low, at_low = middle, at_middle
        change = np.linalg.norm(at_high - at_low)
    if not change > _SMOOTH * whole:
        return None
    return Singularity.JUMP if change > _JUMPS * whole else Singularity.CUSP
