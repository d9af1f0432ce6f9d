"""What the map's loop and step rules need of a problem."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from flows._core.records import History
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number, Stack, Truth

S = TypeVar("S")
M = TypeVar("M", bound="Move")


class Move(Protocol):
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
    certain: bool = True
    """False once rounding has mattered, after which nothing is a jam."""


class MapSystem(Protocol[S, M]):
    """A problem, a direction and a start, in some arithmetic. Its iterates are of type `S`."""

    xp: Arithmetic
    tolerance: float
    """How far, relatively, the point may have left to go when a jam is declared."""
    faces: tuple[str, ...]
    """The part of the boundary on which each slack of a `Measurement` vanishes."""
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
        """The relative error that the arithmetic itself leaves in a move."""

    def move(self, state: S, separate: bool = True) -> M:
        """Unless the steps are `separate`, the rate that does not bind may be a rough one."""

    def advance(
        self, state: S, move: M, fraction: Number, primal_rate: Number, dual_rate: Number
    ) -> tuple[S, Number]:
        """The state after steps of `fraction`/rate, and how far it moved relative to its gap."""

    def point(self, state: S) -> object:
        """An iterate as users see it."""

    def neighbours(self, state: S, error: float) -> Sequence[tuple[object, object]]:
        """Return pairs of points as far off as `error` times a step's rounding may put this one."""

    def kept(self, state: S) -> object:
        """What `record` needs of an iterate."""

    def record(self, rows: list[Any]) -> tuple[History, object]:
        """The history's columns and the points of a run."""


class Residuals(NamedTuple):
    """How far an iterate is from XZ = 0, and from (3) and (4)."""

    mu: float
    """The gap over n."""
    norms: tuple[float, ...]
    """The primal and the dual one: their norms, relative to 1 + ‖b‖ and 1 + ‖C‖."""
    largest_entries: tuple[float, ...]


class NewtonMove(Move, Protocol):
    """What a solver's rule asks about a predictor or a corrector."""

    def gap_after(self, primal: float, dual: float) -> float:
        """The gap after steps of these lengths, over the present one."""

    def relative(self) -> list[list[Stack]]:
        """ΔX and ΔZ in float64, in coordinates where X and Z are I."""

    def improves(self) -> tuple[bool, bool]:
        """Whether the primal objective gets better along the direction, and whether the dual."""


N = TypeVar("N", bound=NewtonMove)


class NewtonMap(MapSystem[S, N], Protocol[S, N]):
    """A system whose Newton equations a step rule may solve for targets of its own."""

    def residuals(self, state: S) -> Residuals: ...
    def newton_move(
        self, state: S, centering: float, predictor: N | None = None, share: float = 1.0
    ) -> N:
        """Towards XZ = σμI, correcting `predictor`, and removing `share` of the residuals."""


AnyMapSystem: TypeAlias = MapSystem[Any, Any]
