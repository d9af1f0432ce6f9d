"""A grid of starts on a plane of a problem."""

import dataclasses
import hashlib
from collections.abc import Sequence

import numpy as np

from analysis._geometry.planes import Grid, check_window, checked_shape
from analysis._geometry.problem_plane import ProblemView, points_to_draw
from analysis._geometry.sections import feasible_polygon, usual_window
from flows import InputError, Point
from flows._core.records import Record
from flows._core.results import AnyRun
from flows._numbers.arrays import Array, Integers, Mask
from flows._sdp.plane import SidePlane

_CLEAR_OF_THE_BOUNDARY = 1 - 1e-6
"""Of the way to it. A start that is nearer may round to one outside."""
_LARGEST_SIDE = 2049
"""Its edges alone then take hours, since each start is a run of its own."""


def shape_on_a_problem(size: int | Sequence[int]) -> tuple[int, int]:
    """Check the size of a problem's basin, and return its rows and columns."""
    shape = checked_shape(size)
    if max(shape) > _LARGEST_SIDE:
        raise InputError(f"on a problem a size may be at most {_LARGEST_SIDE:,}")
    return shape


@dataclasses.dataclass(frozen=True)
class ProblemGrid:
    grid: Grid
    plane: SidePlane
    settings: Record
    optimum: Array | None
    """Its projection onto the plane, if a run has found it."""

    @classmethod
    def of(
        cls,
        view: ProblemView,
        runs: Sequence[AnyRun],
        window: Sequence[float] | None,
        shape: tuple[int, int],
    ) -> "ProblemGrid":
        """Lay a grid over a window, which by default holds the region, or else these runs."""
        side, section, _, best = view
        plane = view.plane_to("place starts")
        shown = np.vstack(
            [view.place([best.limit]), *(view.place(points_to_draw(r)) for r in runs)]
        )
        # Runs may keep to a sliver, and a basin is about the starts to either side of them.
        bounds = (
            usual_window(plane, shown, is_square=True) if window is None else check_window(window)
        )
        held = np.append(side.held.X, side.held.u)
        settings = {
            "problem": side.problem.name,
            "plane": side.name,
            "labels": list(section.labels),
            "section": section.description,
            "held": hashlib.sha256(held.tobytes()).hexdigest()[:12],
            "window": list(bounds),
            "size": list(shape[::-1]),
        }
        optimum = shown[0] if best.outcome == "optimal" else None
        return cls(Grid(bounds, shape), plane, settings, optimum)

    def is_a_start(self) -> Mask:
        return (
            self.plane.exit_rates(self.grid.places() - self.plane.inside) < _CLEAR_OF_THE_BOUNDARY
        )

    def boundary(self) -> Array:
        return feasible_polygon(self.plane, self.grid.window, None)

    def starts(self, cells: Integers, part: range) -> list[Point]:
        """Return the starts of some of these cells, which are counted row by row."""
        rows, columns = np.divmod(cells[part.start : part.stop], self.grid.shape[1])
        across, up = self.grid.axes()
        return [self.plane.point(place) for place in np.c_[across[columns], up[rows]]]
