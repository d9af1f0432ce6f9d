"""Whether a flow on a general problem is about to meet the boundary.

The state cannot leave the cone, so a contact is approached and never passed. If the least
eigenvalue of X⁻¹ΔX or Z⁻¹ΔZ is −ρ, a straight line meets the boundary after the time 1/ρ. Each step
goes nine tenths of that way, until what is left can be extrapolated.
"""

import math
from typing import NamedTuple

from flows._sdp.points import Triple
from flows._sdp.steps.factored import FactoredPoint

_NEAR = 5
"""The boundary limits the steps once ρ is so large. On the way to the optimum ρ is about 1."""
_SHARE_OF_THE_WAY = 0.9
_CONTACT = 1e-8
"""A contact is extrapolated from this much time before it, with an error of its square."""
_DISTINCT = 1e-3
"""Two rates differ if their ratio is this far from 1, and one is negligible if this near 0."""
_SAFETY = 10
"""The factor by which a quantity must beat its estimated error."""


class Ahead(NamedTuple):
    rate: float
    """The rate ρ: along its tangent, the flow would meet the boundary after the time 1/ρ."""
    longest_step: float | None
    primal: bool = False
    dual: bool = False
    """Whether X, and whether Z, is singular after the time 1/ρ."""


class Approach:
    def __init__(self, rtol: float) -> None:
        self.rtol = rtol
        self.best_centrality = 0.0
        self.close_call = math.inf
        """Where the flow first came within its own error of the boundary."""

    def look_ahead(
        self, place: float, here: FactoredPoint, change: Triple, tolerance: float
    ) -> Ahead:
        """Look ahead to the boundary from a state that was computed to the relative `tolerance`."""
        # Errors that were made while the slack was large are still in it now that it is small.
        centrality = here.products().min() / here.gap
        self.best_centrality = max(self.best_centrality, centrality)
        if not centrality > max(_SAFETY * self.rtol, tolerance) * self.best_centrality:
            self.close_call = min(self.close_call, place)

        primal, dual = here.spectra(change)
        falling = -min(primal.min(), dual.min())
        rising = max(primal.max(), dual.max(), 0)
        ahead = Ahead(falling, _SHARE_OF_THE_WAY / falling if falling > _NEAR else None)
        if falling * _CONTACT < 1:
            return ahead

        # A turn away from the boundary shows as some eigenvalue rising about as fast as one falls.
        # Past a contact the slack would reach a depth near 1/rising², which must beat its error.
        turns = rising > _DISTINCT * falling
        has_fallen = centrality < self.best_centrality / 2
        too_shallow = _SAFETY * rising**2 * tolerance > 1 and has_fallen
        if turns or too_shallow:
            return ahead
        binding = (1 - _DISTINCT) * falling
        return ahead._replace(primal=-primal.min() > binding, dual=-dual.min() > binding)
