"""Search directions.

The package has two orthogonal ideas. A *direction* says which way to go from a point; a *way of
moving* (`integrate` or `iterate`) says how far. Any direction combines with either:

    flows.integrate(flows.aho, (0.25, 4.04, -0.5))
    flows.iterate(flows.aho, (0.25, 4.04, -0.5), step_fraction=0.9)

A built-in direction has two forms: a scalar formula for the example and a matrix operator for any
other problem. A user's direction has one of three: a field, a scaling or a function.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from flows._core.errors import InputError, UndefinedAtStart, check_choice, check_range
from flows._example import formulas
from flows._example.site import site_of_point, split
from flows._numbers.algebra import Unresolved
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, Array, Number
from flows._numbers.floats import NUMPY, double_precision
from flows._sdp import operators

_PROBES = ((2.0, 3.0, 0.125), (0.25, 4.5, -0.5), (7.0, 0.15, -0.875), (1.25, 0.875, 0.75))


@dataclass(frozen=True, repr=False)
class Direction:
    """A search direction. Make your own with `from_field`, `from_scaling` or `from_function`.

    On the example it is the autonomous vector field (17)–(19). It is callable as `f(t, y)`, so it
    goes straight into `scipy.integrate.solve_ivp` and `diffrax.ODETerm`.
    """

    name: str
    _formula: formulas.Formula | None = None
    _operator: operators.Builder | None = None
    _field: Callable[..., Any] | None = None
    _function: Callable[..., Any] | None = None
    _invariant: str | None = None
    """What the flow shrinks by exactly e^(−t): "spectrum", "XZX", "ZXZ" or "XZ+ZX"."""

    @classmethod
    def from_field(cls, field: Callable[..., Any], name: str | None = None) -> Direction:
        """A direction on the example alone, from `field(x, y, u) -> (Δx, Δy, Δu)`."""
        return cls(_name_of(field, name), _field=field)

    @classmethod
    def from_scaling(cls, scaling: Callable[..., Any], name: str | None = None) -> Direction:
        """The Monteiro–Zhang direction of `scaling(X, Z) -> P`, which is called for each block.

        It solves sym(P (XΔZ + ΔX Z + XZ) P⁻¹) = σμI.
        """
        return cls(_name_of(scaling, name), _operator=functools.partial(operators.scaled, scaling))

    @classmethod
    def from_function(cls, function: Callable[..., Any], name: str | None = None) -> Direction:
        """A direction from `function(X, u, Z) -> (ΔX, Δu)`, on dense matrices. ΔZ is by (8)."""
        return cls(_name_of(function, name), _function=function)

    def field(self, point: Any, *, centering: float = 0.0) -> Number:
        """(Δx, Δy, Δu) at points of the example: NumPy or JAX arrays of shape (..., 3)."""
        x, y, u, xp = split(point)
        return xp.join(self._velocity(x, y, u, self._centering(centering), xp))

    def jacobian(self, point: Any) -> Number:
        """∂field[i]/∂point[j], of shape (..., 3, 3).

        Exact to rounding for the built-in directions and for JAX arrays. Otherwise it is taken by
        central differences.
        """
        x, y, u, xp = split(point)
        points = xp.join((x, y, u))
        if xp is not NUMPY:
            import jax

            return jax.numpy.vectorize(jax.jacfwd(self.field), signature="(n)->(n,n)")(points)
        if self._formula is not None:
            moved = np.moveaxis(points[..., None, :] + 1e-100j * np.eye(3), -1, 0)
            slopes = xp.join(self._velocity(moved[0], moved[1], moved[2], None, xp)).imag * 1e100
        else:
            width = EPS ** (1 / 3) * xp.join((x, y, 1.0))[..., None]
            around, shift = points[..., None, :], width * np.eye(3)
            slopes = (self.field(around + shift) - self.field(around - shift)) / (2 * width)
        return np.swapaxes(slopes, -1, -2)

    def __call__(self, t: Any, y: Any, args: Any = None) -> Number:
        """`field` with the signature that ODE solvers expect."""
        if isinstance(y, tuple):
            return tuple(self.field(y))
        return self.field(y.T).T if np.ndim(y) == 2 and len(y) == 3 else self.field(y)

    def jac(self, t: Any, y: Any, args: Any = None) -> Number:
        """`jacobian` with the signature that `solve_ivp` expects."""
        return self.jacobian(y)

    def __repr__(self) -> str:
        return f"<Direction {self.name}>"

    def __hash__(self) -> int:
        return hash(self.name)  # a user's callable need not be hashable

    @property
    def _can_touch(self) -> bool:
        """False where the invariant fixes det XZ > 0, so that the flow cannot meet the boundary."""
        return self._invariant in (None, "XZ+ZX")

    def _centering(self, centering: float) -> float | None:
        """A checked σ, or None for 0."""
        sigma = check_range("centering", centering, 0, 1, closed=True)
        if sigma and self._operator is None:
            raise InputError(f"{self.name} has no target XZ = σμI to centre: put σ in the function")
        return sigma or None

    def _velocity(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> tuple[Number, ...]:
        with np.errstate(all="ignore"):
            if self._formula is not None:
                site = site_of_point(x, y, u, xp)
                parts = formulas.velocity(self._formula.rates(site, centering, xp), site, x, y)
                # Every field tends to 0 at the optimum, where some formulas read 0/0.
                return tuple(xp.where((site.gap == 0) & (z != z), 0, z) for z in parts)
            if xp is NUMPY and np.ndim(x):
                # Point by point: a user's function may branch on its arguments.
                points = np.broadcast(x, y, u)
                rows = [self._velocity(a, b, c, centering, xp) for a, b, c in points]
                return tuple(np.array(rows, dtype=float).reshape(-1, 3).T.reshape(3, *x.shape))
            if xp is NUMPY:
                try:
                    x, y, u = np.float64(x), np.float64(y), np.float64(u)
                    with double_precision():
                        return tuple(map(float, self._users_velocity(x, y, u, centering, xp)))
                except InputError:
                    raise
                except (ArithmeticError, ValueError, Unresolved):
                    return np.nan, np.nan, np.nan  # such as math.sqrt just outside the region
            if xp.digits is not None:
                return self._users_velocity(x, y, u, centering, xp)
            import jax.numpy as jnp

            def at(*point: Number) -> tuple[Number, ...]:
                parts = self._users_velocity(point[0], point[1], point[2], centering, xp)
                return tuple(jnp.asarray(part, dtype=x.dtype) for part in parts)

            return tuple(jnp.vectorize(at)(x, y, u))

    def _users_velocity(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> tuple[Number, ...]:
        if self._field is None:
            from flows._sdp.newton import on_example

            return on_example(self, x, y, u, centering, xp)
        value = self._field(x, y, u)
        try:
            dx, dy, du = value
        except (TypeError, ValueError):
            raise InputError(f"{self.name} must return (Δx, Δy, Δu), not {value!r}") from None
        return dx, dy, du

    def _check_at(self, start: Any, centering: float | None) -> None:
        """Let a user's field fail at the start with its own error, before any is forgiven."""
        if self._field is not None:
            x, y, u = np.array(start)
            with np.errstate(all="ignore"), double_precision():
                value = tuple(map(float, self._users_velocity(x, y, u, centering, NUMPY)))
            if not np.isfinite(value).all():
                raise UndefinedAtStart(f"{self.name} is {value} at the start {tuple(start)}")

    def _fingerprint(self) -> str:
        """Tells apart directions of one name, and one function before and after an edit."""
        if self._formula is not None or self._function is not None:
            code = getattr(self._function, "__code__", None)
            data = b"" if code is None else code.co_code + repr(code.co_names).encode()
        else:
            values: Array = self.field(_PROBES)
            data = np.char.mod("%.12e", values).tobytes()
        return f"{self.name}:{hashlib.sha256(data).hexdigest()[:12]}" if data else self.name


def _name_of(function: Any, name: str | None) -> str:
    if not callable(function):
        raise InputError(f"a direction is a name, a Direction or a function, not {function!r}")
    return name or str(getattr(function, "__name__", "custom")).replace("<lambda>", "custom")


hkm = Direction("hkm", formulas.HKM, operators.hkm, _invariant="spectrum")
mt = Direction("mt", formulas.HKM, operators.mt, _invariant="ZXZ")
aho = Direction("aho", formulas.AHO, operators.aho, _invariant="XZ+ZX")
nt = Direction("nt", formulas.NT, operators.nt, _invariant="spectrum")
mt_primal = Direction("mt-primal", formulas.MT_PRIMAL, operators.mt_primal, _invariant="XZX")
hkm_dual = Direction("hkm-dual", formulas.HKM_DUAL, operators.hkm_dual, _invariant="spectrum")

BUILT_IN = {each.name: each for each in (hkm, mt, aho, nt, mt_primal, hkm_dual)}

DirectionLike: TypeAlias = Direction | str | Callable[..., Any]


def resolve(direction: DirectionLike, *, general: bool = False) -> Direction:
    """The direction that a name or function stands for, on the example or a `general` problem."""
    if isinstance(direction, str):
        return BUILT_IN[check_choice("direction", direction.replace("_", "-"), BUILT_IN)]
    if not isinstance(direction, Direction):
        direction = (Direction.from_function if general else Direction.from_field)(direction)
        _check_arguments(direction)
    if general and direction._field is not None:
        raise InputError(
            f"{direction.name} is a field on the 2×2 example; "
            "for other problems use Direction.from_scaling or Direction.from_function"
        )
    return direction


def _check_arguments(direction: Direction) -> None:
    import inspect

    function: Any = direction._field or direction._function
    try:
        inspect.signature(function).bind(0, 0, 0)
    except TypeError:
        expected = "(x, y, u)" if direction._field else "(X, u, Z)"
        raise InputError(
            f"{direction.name} must take {expected}; a scaling P(X, "
            "Z) goes in Direction.from_scaling"
        ) from None
    except ValueError:
        pass  # a compiled function may have no signature to read
