"""Finding directions whose runs are the same, so that one would hide the other in a picture."""

from collections.abc import Sequence

import numpy as np

from analysis._words import name_of_run, way_of_moving
from flows import FlowRun, Point
from flows._core.results import AnyRun, is_dense
from flows._numbers.arrays import Array

_SAME = 1e-5
"""It is relative: far below a pixel, and above the error of a run."""
_SHARES_OF_TIME = (0.05, 0.2, 0.6)
_ITERATES = 5


def _as_vector(point: Array | Point) -> Array:
    return np.append(point.X, point.u) if isinstance(point, Point) else np.asarray(point)


def _are_the_same(first: AnyRun, second: AnyRun) -> bool:
    if way_of_moving(first.settings) != way_of_moving(second.settings):
        return False
    pairs = list(zip(first.points[:1], second.points[:1], strict=True))
    if isinstance(first, FlowRun) and isinstance(second, FlowRun):
        if not (is_dense(first) and is_dense(second)):
            return False
        if first.time * second.time < 0:
            return False  # one runs backward
        time = min(first.time, second.time, key=abs)
        pairs += [(first(share * time), second(share * time)) for share in _SHARES_OF_TIME]
    else:
        pairs += zip(first.points[:_ITERATES], second.points[:_ITERATES], strict=False)
    vectors = [(_as_vector(one), _as_vector(other)) for one, other in pairs]
    return first.outcome == second.outcome and all(
        a.shape == b.shape and abs(a - b).max() <= _SAME * abs(a).max() for a, b in vectors
    )


def find_coinciding(runs: Sequence[AnyRun]) -> dict[str, str]:
    """Return, for each direction whose runs all repeat those of an earlier one, that one's name."""
    by_name: dict[str, list[AnyRun]] = {}
    for run in runs:
        by_name.setdefault(name_of_run(run), []).append(run)
    found: dict[str, str] = {}
    distinct: list[str] = []
    for name, own in by_name.items():
        for earlier in distinct:
            if len(own) == len(by_name[earlier]) and all(map(_are_the_same, own, by_name[earlier])):
                found[name] = earlier
                break
        else:
            distinct.append(name)
    return found
