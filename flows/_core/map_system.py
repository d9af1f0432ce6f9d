"""What the map's loop needs of a problem."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from flows._core.records import History, Moves
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number, Truth

S = TypeVar("S")
M = TypeVar("M", bound="ScalarMove")

MAX_DIGITS = 10_000
"""The most digits with which a map may be run."""


class ScalarMove(Protocol):
    """A direction at a point, and how soon it meets the boundary: 1/α_P and 1/α_D of (16)."""

    @property
    def primal_rate(self) -> Number: ...
    @property
    def dual_rate(self) -> Number: ...
    @property
    def resolved(self) -> Truth: ...


class Measurement(NamedTuple):
    """The gap at an iterate, and the logarithms of its slacks."""

    gap: Number
    optimal: Truth
    primal: Sequence[Number]
    dual: Sequence[Number]
    certain: Truth = True
    """False once rounding has mattered, after which nothing is a jam."""


class MapSystem(Protocol[S, M]):
    """A problem, a direction and a start, in some arithmetic. Its iterates are of type `S`."""

    xp: Arithmetic
    tolerance: float
    """How far, relatively, the point may have left to go when a jam is declared."""
    faces: tuple[str, ...]
    """The part of the boundary on which each slack of a `Measurement` vanishes."""
    moves: Moves
    scale_free: bool
    """Whether it is known that collapsing slacks go on collapsing, whatever their ratio."""
    unresolved: str
    """What went wrong when a move is not `resolved`."""
    is_built_in: bool
    """Whether the direction is known to keep all its digits. If not, `name` is what to call it."""
    name: str

    def initial(self) -> S: ...
    def measure(self, state: S) -> Measurement: ...
    def rounding(self, state: S) -> Number:
        """Return the relative error that the arithmetic itself leaves in a move."""

    def move(self, state: S) -> M:
        """Return the direction with the run's own centring, as the paper's long step follows it."""

    def advance(
        self, state: S, move: M, fraction: Number, primal_rate: Number, dual_rate: Number
    ) -> tuple[S, Number]:
        """Return the state after steps of `fraction`/rate, and its motion relative to its gap."""

    def point(self, state: S) -> object:
        """Return an iterate as users see it."""

    def neighbours(self, state: S, error: float) -> Sequence[Sequence[object]]:
        """Return pairs of points as far off as `error` times a step's rounding may put this one."""

    def precise_point(self, state: S, nudge: Number) -> object:
        """Return an iterate with every digit, and each entry changed by about the share `nudge`."""

    def kept(self, state: S) -> object:
        """Return what `record` needs of an iterate."""

    def record(self, rows: list[Any], last: S | None) -> tuple[History, object]:
        """Return the history's columns and the points of a run. `last` is its last state."""


AnyMapSystem: TypeAlias = MapSystem[Any, Any]
