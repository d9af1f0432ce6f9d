"""Recognising a flow that tends to an equilibrium like a power of the time.

That is how a flow nears an equilibrium with a zero eigenvalue, and it would take ages to come
within the solver's tolerance. But its moves between the times t/8, t/4, t/2 and t then shrink by a
steady factor q, so what is left to go is q/(1 − q) times the last of them.
"""

import numpy as np

from flows._core.endings import Ending, Verdict
from flows._flow.equilibria import Equilibria
from flows._flow.path import Path

_RATIOS = (0.3, 0.95)
"""Of q, which is 2^(−1/(k − 1)) for the speed (x − x*)ᵏ. These bounds allow k from 1.6 to 14."""
_STEADY = 0.01
"""Relative. The last move must be q times the one before to this accuracy."""
_AS_PREDICTED = 0.1
"""Of what is left to go. Newton's method must find the equilibrium so near the prediction."""


def creeps(path: Path, equilibria: Equilibria) -> Verdict | None:
    """Say to which equilibrium the path creeps, if it does."""
    moving, end = path.system.moving, path.steps[-1].end
    states = np.array([path.state(end / share) for share in (8, 4, 2, 1)])
    first, second, last = np.diff(states[:, moving], axis=0)
    ratio = float(np.linalg.norm(second) / np.linalg.norm(first))
    if not _RATIOS[0] < ratio < _RATIOS[1]:
        return None
    if not np.linalg.norm(last - ratio * second) < _STEADY * np.linalg.norm(last):
        return None

    left_to_go = last * ratio / (1 - ratio)
    predicted = states[-1].copy()
    predicted[moving] += left_to_go
    found = equilibria.near(predicted)
    if found is None or found.growth or not path.is_comparable(end, found.state):
        return None
    if abs(found.state - predicted).max() > _AS_PREDICTED * abs(left_to_go).max():
        return None
    # So flat a field pins its zero down no better than the prediction does.
    return Ending.CREEPS.verdict(place=found.place(_STEADY * abs(left_to_go).max()))
