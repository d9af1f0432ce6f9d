"""What the integrator needs of a problem, and what it needs of a solver."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from flows._core.endings import Verdict
from flows._core.event import Threshold
from flows._core.records import History, Record
from flows._numbers.arrays import Array, Number

CHATTER = 1e3
"""A solver that is caught on a jump in the field may stray from it by so many times rtol."""


class SolverStep(NamedTuple):
    """One accepted step. `start` and `end` are values of the system's own parameter, not times."""

    start: float
    end: float
    first: Array
    last: Array
    at: Callable[[Number], Array]
    """The state at a parameter, or states as columns at an array of them."""


class Stop(NamedTuple):
    at: float
    verdict: Verdict
    state: Array | None = None
    """The last state, where it is not the solver's own at `at`."""


class SolverFailed(Exception):
    """The solver cannot take another step."""


class FlowSettings(NamedTuple):
    centering: float | None
    gap_tol: float
    rtol: float
    boundary_tol: float
    max_step: float
    """The longest step in t. No system's parameter runs slower than t, so this bounds that too."""


class Compilation(NamedTuple):
    """A system for JAX. Systems with equal keys differ only in their parameters."""

    key: Hashable
    velocity: Callable[[Array, Sequence[Number | None]], Array]
    parameters: Sequence[Number | None]
    confirm: Callable[[Array], None]
    """A test that raises `UnusableTrace` at a state where the trace and its function differ."""


class FlowSystem(Protocol):
    """A problem and a direction, as an autonomous equation for a state vector."""

    start: Array
    rtol: float
    atol: Array
    longest_step: float
    """May change from step to step."""
    error_norm: Callable[[Array], float] | None = None
    """If given, the size of a step's error estimate at the state last evaluated; 1 passes."""
    jacobian: Callable[[Array], Array] | None = None
    """If given, replaces an implicit solver's own differences."""
    cheap: bool
    """Whether states inside a step cost next to nothing, so that each step can be searched."""
    gap_only_falls: bool
    """If so, the gap need only be read at the end of each step, and no state can recur."""
    moving: slice
    """The first entries of a state: all but its clocks."""

    def velocity(self, state: Array) -> Array:
        """Return the state's derivative, or else NaN, which makes a solver shorten its step."""

    def velocity_as_written(self, state: Array) -> Array:
        """Return `velocity` without anything that only keeps a run's errors in check."""
        return self.velocity(state)

    def seems_stiff(self, step: SolverStep) -> bool:
        """Say whether the field seems stiff, after an explicit solver has taken many steps."""
        return True

    def last_steps(self, step: SolverStep) -> list[SolverStep]:
        """Return the steps to a contact just ahead that no solver would reach, if there is one."""
        return []

    def prepare_for_stiffness(self) -> None:
        """Get ready for an implicit solver, if the field needs more accuracy for one."""
        return None

    def time(self, states: Array, clock: str) -> Array:
        """Return the time of a state or, here and below, of several as a matrix's columns."""

    def points(self, states: Array) -> Iterable[object]: ...
    def record(self, states: Array) -> tuple[History, object]:
        """Return the history's columns and the points of a run."""

    def traced(self) -> Compilation:
        """Return the system for JAX to compile, or raise `UnusableTrace` or `InputError`."""

    def first_point(self) -> object:
        """Return the start as it was given, not as it comes back from the state."""

    def excess(self, states: Array, threshold: Threshold) -> Array:
        """Return the quantity less its level, with the quantity's full relative accuracy."""

    def neighbours(self, state: Array, error: float) -> list[Array]:
        """Return states as far off as `error` times a step's tolerance may put this one.

        Each entry has two columns: the state moved either way by one source of error.
        """

    def least_slack(self, state: Array) -> float:
        """Return the least slack at a state, relative to the size of X or Z."""

    def singularity(self, state: Array) -> Verdict | None:
        """Name a jump or an infinite slope of the field within the solver's error of a state."""
        return None

    def tangents(self) -> Array | None:
        """Orthonormal columns: the changes of the moving entries that keep to the constraints.

        None if there are too many to search for an equilibrium among them.
        """

    def text_of(self, point: Any, decimals: int | None = None) -> str:
        """Write a point for a message, rounded to `decimals` if it is known no better."""

    def to_go(self, state: Array) -> float:
        """Return what is left to go: the gap, or the error of a one-sided method's objective."""

    def gap_margin(self, states: Array) -> Array:
        """Positive while the gap is above its tolerance."""

    def at_start(self) -> Verdict | None:
        """Return the verdict of a run that is over before it begins."""

    def watch_boundary(self, step: SolverStep) -> Stop | None:
        """Watch the boundary along the next step. A stop may lie in an earlier one."""

    def doubt(self, before: float, state: Array | None) -> Verdict | None:
        """Say why a run that ends at `before` cannot be trusted; `state` is given if optimal."""


class Backend(NamedTuple):
    name: str
    solvers: tuple[str, ...]
    """The names of the solvers. The first is explicit, and the default."""
    stiff: str
    """The solver to which the default hands over."""
    steps: Callable[[FlowSystem, str, float, Array, Record], Iterator[SolverStep]]
    """The accepted steps of a solver from a parameter and a state. It counts its evaluations in
    the record, and refuses at once a system that it cannot serve."""
