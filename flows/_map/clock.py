"""The clock of a map: how much flow time a step stands for.

Along a flow that aims at XZ = σμI, the gap shrinks like e^(−(1 − σ)t). A step of length α
multiplies it by 1 − (1 − σ)α. So the step takes the time

    t = −log(1 − (1 − σ)α)/(1 − σ),

which without centring is −log(1 − α). That is infinite at the full step, which separate steps, a
solver's rule and a user's field all take or pass. So from a share of the gap that (16) never
removes, the time grows only in proportion to the length.
"""

import math

_MOST_REMOVED = 0.99
"""That share, unless λ is larger."""


def flow_time(length: float, centering: float, step_fraction: float) -> float:
    """`step_fraction` is λ, or 1 for a rule that has none."""
    rate = 1 - centering
    if rate <= 0:  # a solver may aim at a larger gap
        return length
    most = step_fraction if _MOST_REMOVED < step_fraction < 1 else _MOST_REMOVED
    removed = rate * length
    return (-math.log1p(-min(removed, most)) + max(removed - most, 0)) / rate
