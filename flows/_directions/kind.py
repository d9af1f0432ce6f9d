"""The seam between directions and everything that moves along them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from flows._core.checks import check_centering
from flows._core.errors import InputError
from flows._core.flow_system import FlowSettings, FlowSystem
from flows._core.records import Moves
from flows._example.charts import Chart
from flows._example.map import ExampleMap
from flows._example.slack_point import Start
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import EPS, Array, Number, Points
from flows._sdp.data import Data
from flows._sdp.operators import Builder
from flows._sdp.points import Triple
from flows._sdp.steps.factored import FactoredPoint
from flows._sdp.steps.newton import NO_TARGET, Target


class Batched(ABC):
    name: str
    moves: Moves
    fingerprint: str
    """The key of its compiled code, which is equal only for directions that compute the same."""
    runs_on_numpy = True
    """Whether it is plain arithmetic. If not, only JAX can run it."""
    is_traced = False
    """Whether it stands in for a user's function."""
    may_have_safeguard = False
    """Whether it may change its ways at slacks below those at which a jam is declared."""

    @abstractmethod
    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        """Return the coordinates of a single flow that starts with y − x = `d`."""

    def lane_chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        """Return the coordinates in which the flows of a batch are integrated."""
        return self.chart(d, centering, xp)

    @abstractmethod
    def example_map(
        self, centering: Number | None, gap_tol: Number, xp: Arithmetic
    ) -> ExampleMap: ...

    def doubled(self) -> "Batched | None":
        """Return the direction with twice the digits for a batch on NumPy, if that can help."""
        return None

    def confirm(self, points: Points) -> None:  # noqa: B027
        """Raise `UnusableTrace` unless the direction agrees with its definition at these points."""


class Kind(ABC):
    """One way to define a direction: on the example by scalars, and elsewhere by matrices."""

    name: str
    invariant: str | None = None
    """What the flow shrinks by exactly e^(−t): "spectrum", "XZX", "ZXZ" or "XZ+ZX"."""
    is_built_in = True
    """If so, it keeps all the digits that it is given, and any blocks that it finds."""
    has_target = False
    """Whether it is Newton's direction for XZ = σμI, so that it can centre and be corrected."""
    has_own_target = False
    """Whether it has a target of another kind, which `aims` gives."""
    only_descends = False
    """Whether its gap is known only to fall, so that its flow cannot come to rest or go round."""
    can_touch = True
    """Whether its flow may meet the boundary in a finite time."""
    has_gap_clock = True
    """Whether its map is timed as if its flow shrank the gap like e^(−t)."""
    moves: Moves = "both"
    equation: str | None = None
    """The name of its equation in the tableau, if that route can follow it."""

    # For the budget of extra digits: see `Setup.step_cost`. They need only be rough.
    cost_on_example = 500.0
    """A step with 100 digits takes so many microseconds."""
    cost_of_blocks = 2.0
    """Each n³ of an n × n block takes so many microseconds."""
    dense_schur = True
    """Whether each constraint needs dense products, however sparse it is."""

    def centering(self, centering: float) -> float | None:
        """Return a checked σ, or None for 0."""
        sigma = check_centering(centering)
        if sigma and not self.has_target:
            raise InputError(NO_TARGET.format(self.name))
        return sigma or None

    def check_start(self, start: Start) -> None:  # noqa: B027
        """Refuse a start of the example at which the direction is undefined."""

    def rounding_on_example(self) -> float:
        """Return the relative error of the numbers that the definition returns."""
        return EPS

    def rounding_at(self, problem: Data, point: Triple) -> float:
        return EPS

    def builder(self, problem: Data) -> Builder | None:
        """Return how to make its operator, if it is a scaling that can aim at any target."""
        return None

    def aims(self, products: Array) -> Array:
        """Return its target for each row of rising eigenvalues of XZ, in float64."""
        return 0 * products

    def check_general(self) -> None:  # noqa: B027
        """Refuse to serve a general problem."""

    @abstractmethod
    def velocity(
        self, x: Number, y: Number, u: Number, centering: Number | None, xp: Arithmetic
    ) -> Sequence[Number]:
        """Return (Δx, Δy, Δu) on the example."""

    @abstractmethod
    def slopes(self, points: Points) -> Array:
        """Return the derivatives of `velocity`, with a row for each coordinate."""

    @abstractmethod
    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        """Return the coordinates for flows on the example that start with y − x = `d`."""

    @abstractmethod
    def example_flow(self, start: Start, settings: FlowSettings) -> FlowSystem: ...

    @abstractmethod
    def example_map(
        self, centering: Number | None, gap_tol: Number, xp: Arithmetic
    ) -> ExampleMap: ...

    @abstractmethod
    def search(self, here: FactoredPoint, target: Target) -> tuple[Triple, float]:
        """Return (ΔX, Δu, ΔZ) on a general problem, and its relative residual in (7)."""

    @abstractmethod
    def batched(self) -> Batched:
        """Return the direction as it now computes, for arrays of points.

        May raise `UnusableTrace`.
        """
