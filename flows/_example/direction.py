"""What the example needs of a direction. `Kind` explains each member."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

from flows._example.charts import Chart, Sampled
from flows._numbers.arithmetic import Arithmetic
from flows._numbers.arrays import Number, Points

Start: TypeAlias = tuple[float, float, float]
PreciseField: TypeAlias = Callable[[Number, Number, Number, Arithmetic], Sequence[Number]]


class Compilable(Protocol):
    """A direction that takes whole arrays of points. `Batched` explains each member."""

    fingerprint: str

    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart: ...
    def confirm(self, points: Points) -> None: ...


class ScalarDirection(Protocol):
    name: str
    invariant: str | None

    def chart(self, d: Number, centering: Number | None, xp: Arithmetic) -> Chart: ...
    def batched(self) -> Compilable: ...


class BlackBox(Sampled, Protocol):
    """A user's direction, which may also be evaluated with more digits."""

    name: str

    def precise_field(self, centering: Number | None, digits: int) -> PreciseField | None: ...


class UsersDirection(BlackBox, ScalarDirection, Protocol): ...
