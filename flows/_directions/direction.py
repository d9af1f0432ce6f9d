"""Search directions.

The package has two orthogonal ideas. A *direction* says which way to go from a point; a *way of
moving* (`integrate` or `iterate`) says how far. Any direction combines with either:

    flows.integrate(flows.aho, (0.25, 4.04, -0.5))
    flows.iterate(flows.aho, (0.25, 4.04, -0.5), step_fraction=0.9)

Each `Direction` wraps a `Kind`: built-in formulas, or a user's field, scaling or function.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from flows._core.checks import check_choice, check_type, refuse_solver_args, takes
from flows._core.errors import InputError, users_errors
from flows._core.records import Moves, name_of_function
from flows._directions.built_in import Dikin, OneSided, PrimalDual
from flows._directions.kind import Kind
from flows._directions.users import (
    Field,
    Function,
    MatrixFunction,
    Scaling,
    ScalingFunction,
    Targeted,
    TargetFunction,
    asks_for_problem,
)
from flows._example import formulas
from flows._example.sets import split
from flows._numbers.arithmetic import Arithmetic, Pointwise
from flows._numbers.arrays import Array, Number, Points
from flows._numbers.floats import NUMPY
from flows._numbers.libraries import jax, jnp
from flows._numbers.symbols import Symbols, has_symbols
from flows._numbers.tracing.tracers import CaughtWhileTracing
from flows._sdp import operators
from flows._sdp.problem import Problem, example_data
from flows._sdp.runs.ode import ProblemODE
from flows._sdp.steps import affine

_TO_CENTRE = "pass the solver `lambda t, y: direction.field(y, centering=0.3)`"


@dataclass(frozen=True, repr=False)
class Direction:
    """A search direction. Make your own with `with_target`, or one of the `from_` methods.

    On the example it is a vector field on the points (x, y, u). It is callable as `f(t, y)`, so it
    goes straight into `scipy.integrate.solve_ivp` and `diffrax.ODETerm`. On any other problem, `on`
    gives such a function.
    """

    _kind: Kind

    @property
    def name(self) -> str:
        return self._kind.name

    @classmethod
    def from_field(
        cls, field: Pointwise, name: str | None = None, *, moves: Moves = "both"
    ) -> Direction:
        """Make a direction on the example alone, from `field(x, y, u) -> (Δx, Δy, Δu)`.

        `moves` is as for `from_function`.

        Returns:
            A `Direction`, which by default has the function's name.

        Examples:
            >>> import flows
            >>> sinking = flows.Direction.from_field(lambda x, y, u: (0, 0, -1), "sinking")
            >>> flows.integrate(sinking, (2, 3, 0)).faces
            ('u = -1',)
        """
        return cls(Field(_checked(field, name, 3, "(x, y, u)"), field, _checked_moves(moves)))

    @classmethod
    def from_scaling(cls, scaling: ScalingFunction, name: str | None = None) -> Direction:
        """Make the Monteiro–Zhang direction of `scaling(X, Z) -> P`, which is called by blocks.

        It solves sym(P (XΔZ + ΔX Z + XZ) P⁻¹) = σμI.

        Returns:
            A `Direction` on every problem, which by default has the function's name.

        Examples:
            >>> import flows
            >>> mine = flows.Direction.from_scaling(lambda X, Z: flows.matrix_power(Z, 0.5))
            >>> mine.field((2, 2, 0)).round(9)  # it is HKM
            array([-1.5, -1.5,  0.5])
        """
        return cls(Scaling(_checked(scaling, name, 2, "(X, Z)"), scaling))

    @classmethod
    def from_function(
        cls, function: MatrixFunction, name: str | None = None, *, moves: Moves = "both"
    ) -> Direction:
        """Make a direction from `function(X, u, Z) -> (ΔX, Δu)`, on dense matrices.

        The function must keep Aᵢ • ΔX = 0. ΔZ is then −Σ ΔuᵢAᵢ. If it has a parameter `problem`
        without a default, it is given the `Problem` that it runs on.

        Args:
            moves: "both", or for a one-sided method "primal" or "dual". Such a method is judged by
                the distance of its own objective from the optimal value, its `objective_error`.

        Returns:
            A `Direction` on every problem, which by default has the function's name.

        Examples:
            >>> import flows
            >>> dual_only = flows.Direction.from_function(lambda X, u, Z: (0 * X, 1 - u))
            >>> dual_only.field((2, 3, 0.25))
            array([0.  , 0.  , 0.75])
        """
        return cls(
            Function(_checked(function, name, 3, "(X, u, Z)"), function, _checked_moves(moves))
        )

    def with_target(self, function: TargetFunction, name: str | None = None) -> Direction:
        """Make the direction that has this scaling, and aims at another target.

        `function` is given the eigenvalues ω of XZ as a rising vector, and returns the values at
        which Newton's step aims them. Affine scaling has 0, and centring has σ·mean(ω).

        Returns:
            A `Direction` on every problem, which by default has the function's name.

        Examples:
            >>> import flows
            >>> mine = flows.nt.with_target(lambda w: w - w**2 / sum(w**2) ** 0.5)
            >>> bool(abs(mine.field((2, 3, 0)) - flows.dikin.field((2, 3, 0))).max() < 1e-12)
            True
        """
        if self._kind.builder(example_data()) is None:
            raise InputError(
                f"{self.name} cannot take a target for each eigenvalue of XZ; hkm, hkm-dual, mt, "
                "aho, nt and the directions of from_scaling can"
            )
        return Direction(Targeted(_checked(function, name, 1, "(ω)"), function, self._kind))

    def on(self, problem: Problem, *, centering: float = 0.0) -> ProblemODE:
        """Turn this direction on any problem into a right-hand side for SciPy or Diffrax.

        Returns:
            A function `ode(t, y)` of a packed point. It has the Jacobian `jac`, the central start
            `y0`, the boundary `events`, `event` to adapt any other, and `pack` and `unpack`.

        Examples:
            >>> import flows
            >>> from scipy.integrate import solve_ivp
            >>> ode = flows.nt.on(flows.example.nt_jam())
            >>> stop = ode.event(flows.events.gap_below(0.01))
            >>> solution = solve_ivp(ode, (0, 30), ode.y0, events=stop, rtol=1e-8)
            >>> round(ode.unpack(solution)[-1].gap, 6)
            0.01
        """
        self._kind.check_general()
        return ProblemODE(self._kind, problem, self._kind.centering(centering))

    def field(self, point: ArrayLike, *, centering: float = 0.0) -> Points:
        """Compute the direction at points (x, y, u) of the example.

        Args:
            point: a NumPy or JAX array of shape (..., 3), or three of SymPy's expressions.
            centering: σ, for the target XZ = σμI. Beside symbols it may be a symbol too.

        Returns:
            (Δx, Δy, Δu) in an array of the same shape: numbers, or for symbols formulas.

        Examples:
            >>> import flows
            >>> flows.hkm.field((2, 2, 0))
            array([-1.5, -1.5,  0.5])
        """
        x, y, u, xp = split(point)
        sigma = self._centering(centering, xp)
        try:
            with users_errors():
                return xp.join(self._kind.velocity(x, y, u, sigma, xp))
        except CaughtWhileTracing as error:
            raise InputError(
                f"JAX cannot trace {self.name} faithfully: {error}; pass NumPy's arrays, or write "
                "it with jax.numpy"
            ) from None

    def _centering(self, centering: float, xp: Arithmetic) -> Number | None:
        """Check σ, which in a formula is a symbol or an exact fraction."""
        if not isinstance(xp, Symbols):
            return self._kind.centering(centering)
        if has_symbols(centering) and self._kind.has_target:
            return centering
        return xp.number(centering) if self._kind.centering(centering) else None

    def jacobian(self, point: ArrayLike) -> Array:
        """Differentiate the field at points (x, y, u) of the example.

        Exact to rounding for the built-in directions and for JAX arrays. SymPy's symbols give
        formulas. Otherwise it is taken by central differences.

        Returns:
            ∂field[i]/∂point[j], in an array of shape (..., 3, 3).

        Examples:
            >>> import flows
            >>> flows.aho.jacobian((1, 1, 1)).diagonal()
            array([-1., -1., -1.])
        """
        x, y, u, xp = split(point)
        points = xp.join((x, y, u))
        if isinstance(xp, Symbols):
            return xp.jacobian(self.field, points)
        if xp is not NUMPY:
            return jnp.vectorize(jax.jacfwd(self.field), signature="(n)->(n,n)")(points)
        with users_errors():
            return np.swapaxes(self._kind.slopes(points), -1, -2)

    def __call__(self, t: object, y: Any, args: object = None, *more: object) -> Any:
        """Evaluate `field` with the signature that ODE solvers expect."""
        refuse_solver_args(y, (args, *more), _TO_CENTRE)
        if isinstance(y, tuple):
            return tuple(self.field(y))
        if np.ndim(y) == 2 and len(y) == 3:  # SciPy's `vectorized` has a column for each point
            return self.field(np.transpose(y) if isinstance(y, list) else y.T).T
        return self.field(y)

    def jac(self, t: object, y: ArrayLike, args: object = None, *more: object) -> Array:
        """Differentiate the field, with the signature that `solve_ivp` expects of its `jac`.

        Returns:
            The `jacobian` at y.

        Examples:
            >>> import flows
            >>> flows.aho.jac(0, (1, 1, 1)).diagonal()
            array([-1., -1., -1.])
        """
        refuse_solver_args(y, (args, *more), _TO_CENTRE)
        return self.jacobian(y)

    def __repr__(self) -> str:
        return f"<Direction {self.name}>"


def _checked(function: Callable[..., object], name: str | None, count: int, arguments: str) -> str:
    name = _name_of(function, name)
    if not _takes(function, count) or _is_an_ode_with_args(function):
        raise InputError(f"{name} must take {arguments}{_hint_for_an_ode(function)}")
    return name


def _takes(function: Callable[..., object], count: int) -> bool:
    """Say whether a function takes so many arguments, beside a problem that it may ask for."""
    is_asking = asks_for_problem(function)
    return takes(functools.partial(function, problem=None) if is_asking else function, count)


def _checked_moves(moves: str) -> Moves:
    return cast(Moves, check_choice("value of moves", moves, get_args(Moves)))


def _parameters(function: Callable[..., object]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:
        return []  # a compiled function may have no signature to read


def _hint_for_an_ode(function: Callable[..., object]) -> str:
    if _parameters(function)[:1] not in (["t"], ["time"], ["_"]):
        return ""
    if takes(function, 2):
        form, library, call = "f(t, y)", "SciPy", "f(0, (x, y, u))"
    else:
        form, library, call = "f(t, y, args)", "Diffrax", "f(0, (x, y, u), args)"
    return f"; for a right-hand side {form}, as {library} takes it, pass `lambda x, y, u: {call}`"


def _is_an_ode_with_args(function: Callable[..., Any]) -> bool:
    """Say whether a function is f(t, y, args), which has as many arguments as a field has.

    Its first is named as a time is, and it does not make three numbers of three numbers.
    """
    if not _hint_for_an_ode(function):
        return False
    try:
        return np.size(function(*np.array([2.0, 3.0, 0.0]))) == 1
    except (TypeError, IndexError):
        return _parameters(function)[0] != "_" or "args" in _parameters(function)
    except Exception:
        return False  # it is a field that fails here, which is for the run to find out


def _name_of(function: object, name: str | None) -> str:
    if not callable(function):
        raise InputError(f"a direction is a name, a Direction or a function, not {function!r}")
    if name:
        return check_type(name, str, "a name")
    return name_of_function(function)


hkm = Direction(PrimalDual("hkm", formulas.HKM, operators.hkm, "spectrum"))
mt = Direction(PrimalDual("mt", formulas.HKM, operators.mt, "ZXZ"))
aho = Direction(PrimalDual("aho", formulas.AHO, operators.aho, "XZ+ZX"))
nt = Direction(PrimalDual("nt", formulas.NT, operators.nt, "spectrum"))
mt_primal = Direction(PrimalDual("mt-primal", formulas.MT_PRIMAL, operators.mt_primal, "XZX"))
hkm_dual = Direction(PrimalDual("hkm-dual", formulas.HKM_DUAL, operators.hkm_dual, "spectrum"))
dikin = Direction(Dikin("dikin", formulas.DIKIN))
primal_affine = Direction(OneSided("primal-affine", formulas.PRIMAL_AFFINE, affine.primal_affine))
dual_affine = Direction(OneSided("dual-affine", formulas.DUAL_AFFINE, affine.dual_affine))

PRIMAL_DUAL = {each.name: each for each in (hkm, mt, aho, nt, mt_primal, hkm_dual)}
"""Newton's directions for XZ = σμI, which the paper's theory is about."""
BUILT_IN = PRIMAL_DUAL | {each.name: each for each in (dikin, primal_affine, dual_affine)}

DirectionLike: TypeAlias = Direction | str | Pointwise | MatrixFunction


def resolve(direction: DirectionLike, bare: type[Field] | type[Function] = Field) -> Direction:
    """Return the direction that a name or a function stands for.

    A function is of the kind `bare`.
    """
    if isinstance(direction, str):
        return BUILT_IN[check_choice("direction", direction.replace("_", "-"), BUILT_IN)]
    if isinstance(direction, Direction):
        return direction
    name = _name_of(direction, None)
    if not _takes(direction, 3) or _is_an_ode_with_args(direction):
        hint = _hint_for_an_ode(direction) or "; a scaling P(X, Z) goes in Direction.from_scaling"
        raise InputError(f"{name} must take {bare.arguments}{hint}")
    if _parameters(direction)[:3] == ["x", "y", "u"]:
        bare = Field  # which a general problem then refuses, saying what to use
    return Direction(bare(name, direction))


def kind_of(direction: Direction) -> Kind:
    return direction._kind
