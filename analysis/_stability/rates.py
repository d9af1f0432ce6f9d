"""Local rates: the linearisation at the optimum, stiffness, and the observed convergence."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flows import FlowRun, InputError, MapRun, example
from flows._internal import (
    EPS,
    Array,
    DirectionLike,
    as_array,
    by_name,
    check_run,
    form_of,
    resolve,
)


class Linearisation(NamedTuple):
    exists: bool
    statement: str
    matrix: Array | None = None
    eigenvalues: NDArray[np.inexact] | None = None


def linearisation(direction: DirectionLike) -> Linearisation:
    """The field's derivative at the optimum (1, 1, 1), if it has one.

    The optimum is a corner of the region, so the field is sampled on paths into it: straight ones,
    and ones that hug each boundary. It is linear if one matrix fits them all.
    """
    chosen, size = resolve(direction), 1e-4
    powers = [(slack, upper) for slack in (1, 2, 3) for upper in (1, 2, 3)]
    polar = [
        (np.sqrt(1 + size**a), theta * size, 1 - size**b) for a, b in powers for theta in (-1, 0.5)
    ]
    points = example.from_polar(polar)
    offsets, velocities = (points - 1) / size, chosen.field(points) / size
    if not np.isfinite(velocities).all():
        return Linearisation(
            False, f"{chosen.name} has no linearisation: it is not finite near the optimum."
        )
    at_optimum, matrix = chosen.field((1, 1, 1)), chosen.jacobian((1, 1, 1))
    if abs(at_optimum).max() > 1e-9:
        return Linearisation(
            False,
            (
                f"The optimum is not at rest under {chosen.name}: the "
                f"field there is {at_optimum.tolist()}."
            ),
        )
    fitted = np.linalg.lstsq(offsets, velocities)[0].T
    scale = abs(velocities).max() or 1.0
    misfit = abs(offsets @ fitted.T - velocities).max() / scale
    if misfit > 100 * size:
        return Linearisation(
            False,
            f"{chosen.name} has no linearisation at the optimum: its slope depends on the path of "
            f"approach, and the best linear fit is off by {misfit:.0%}.",
        )
    if not abs(matrix - fitted).max() <= 100 * size * scale:
        matrix = fitted  # the field is not defined on all sides of the optimum
    eigenvalues = np.real_if_close(np.sort(np.linalg.eigvals(matrix))[::-1])
    listed = ", ".join(f"{value:.4g}" for value in eigenvalues)
    return Linearisation(
        True,
        f"{chosen.name} fits one linear map on {len(points)} paths into the optimum, with "
        f"eigenvalues {listed}.",
        matrix,
        eigenvalues,
    )


def stiffness_ratio(direction: DirectionLike, points: Array) -> Array:
    """The largest over the smallest |Re λ| of the field's Jacobian, at points such as `run.points`.

    It is NaN where the rounding of the point changes it by more than 1%.
    """
    chosen, points = resolve(direction), as_array(by_name(points), "points")

    def ratio(at: Array) -> Array:
        jacobians = chosen.jacobian(at)
        rates = abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0)).real)
        return np.where(
            np.isfinite(jacobians).all(axis=(-1, -2)),
            rates.max(axis=-1) / rates.min(axis=-1),
            np.nan,
        )

    with np.errstate(all="ignore"):
        here = ratio(points)
        nudged = ratio(points * (1 + 4 * EPS * np.array([1, 1, -1])))
        return np.where(np.isclose(here, nudged, rtol=0.01), here, np.nan)[()]


class Rate(NamedTuple):
    """Exponents: a distance from its limit shrinks like e^(rate·t), or e^(rate·k) for a map."""

    gap: float
    point: float


def convergence_rate(run: FlowRun | MapRun) -> Rate:
    """The rates at which the gap and the point settle, fitted over the last third of a run."""
    if isinstance(check_run(run), FlowRun) and run.outcome == "jammed":
        raise InputError("a jammed flow arrives in finite time, so it has no rate of convergence")
    clock = run.history["iteration" if isinstance(run, MapRun) else "t"]
    points = np.array([form_of(run).coordinates(point) for point in run.points])

    def slope(values: Array, noise: float) -> float:
        # Differences shrink at the same rate as the distance from the limit, which is unknown.
        moves = np.linalg.norm(np.diff(values.reshape(len(clock), -1), axis=0), axis=1)
        usable = np.flatnonzero((moves > noise) & (np.diff(clock) > 0))
        if len(usable) < 3:
            raise InputError("the run is too short to show a rate of convergence")
        late = usable[clock[usable] >= min(2 / 3 * clock[usable[-1]], clock[usable[-3]])]
        speeds = moves[late] / np.diff(clock)[late]
        return float(np.polyfit((clock[late] + clock[late + 1]) / 2, np.log(speeds), 1)[0])

    return Rate(
        slope(run.gap, 1e3 * EPS * run.gap[-1]), slope(points, 1e3 * EPS * abs(points[-1]).max())
    )
