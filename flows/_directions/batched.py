"""A direction on the example that takes whole arrays of points: what the fast routes need."""

from abc import ABC, abstractmethod

from flows._example.charts import Chart
from flows._example.map import ExampleMap
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number, Points


class Batched(ABC):
    name: str
    fingerprint: str
    """Equal only for directions that compute the same. Compiled code is kept under it."""
    runs_on_numpy = True
    """Whether it is plain arithmetic. If not, only JAX can run it."""
    is_traced = False
    """Whether it stands in for a user's function."""
    may_have_safeguard = False
    """Whether it may change its ways at slacks below those at which a jam is declared."""

    @abstractmethod
    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        """The coordinates of a single flow that starts with y − x = `d`."""

    def lane_chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart:
        """Those of the flows of an ensemble."""
        return self.chart(d, centering, xp)

    @abstractmethod
    def example_map(
        self, centering: Number | None, gap_tol: Number, xp: Arithmetic
    ) -> ExampleMap: ...

    def doubled(self) -> "Batched | None":
        """For NumPy's lanes, the direction with twice the digits, if that can help."""
        return None

    def confirm(self, points: Points) -> None:  # noqa: B027
        """Raises `UnusableTrace` unless it agrees with its definition at these points."""
