"""What results need to know about points, which are arrays on the example and objects elsewhere."""

from collections.abc import Collection, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

from flows._core.records import History, Json, Record
from flows._numbers.arrays import Array, Number

P = TypeVar("P")
Many = TypeVar("Many")


class PointForm(Protocol[P, Many]):
    outline: tuple[str, ...]
    """The columns of `history` that show a run at a glance."""
    slack_names: tuple[str, ...]
    face_text: str
    event_names: dict[str, str]
    """For each quantity that a ready-made event can watch, the name of its zero."""

    ending_names: tuple[str, ...]
    """The events with which a verdict can end a run. Every run watches them."""

    def summary(self, limit: P) -> dict[str, Json]: ...
    def primal(self, point: P, /) -> Array:
        """Return what `assert_ends` compares with its `limit`."""

    def coordinates(self, point: P, /) -> Array:
        """Return the vector in which distances are measured."""

    def centrality(self, history: History) -> Array:
        """Return λ_min(XZ)/μ along a run."""

    def arguments(self, point: P, /) -> tuple[Number, ...]:
        """Return what a user's function of a point takes: (x, y, u) or (X, u, Z)."""

    def rounded_neighbours(self, point: P, /) -> Sequence[tuple[P, P]]:
        """Return pairs of points that differ from this one as rounding may make them differ."""

    def on_faces(self, point: P, faces: Collection[str], /) -> P:
        """Move a point onto these faces, and off any other from which rounding cannot tell it."""

    def gathered(self, points: list[P], shape: tuple[int, ...]) -> P | Many: ...
    def stored(self, point: P, /) -> Json: ...
    def stored_path(self, points: Many) -> dict[str, Json]: ...
    def restored(self, stored: Record, /) -> P: ...
    def restored_path(self, stored: Record) -> Many: ...


AnyForm: TypeAlias = PointForm[Any, Any]
