"""Telling steps that the boundary cuts short from steps that the rule itself lets die out.

In a jam each step goes a fair share of the way to the boundary, and is short because that way is.
A rule whose share itself falls towards zero brings the point to rest inside the region.
"""

from flows._core.endings import Ending, Verdict
from flows._map.step import Step

_LOOK_BACK = 4
"""Steps. A rule's shares may follow a pattern of up to this length."""
_HOLDS_UP = 0.999
_NEGLIGIBLE_SHARE = 1e-4
_LONG_RUN = 1000
_SUMMABLE = 0.4
"""Shares that fall to this each time that the count of steps doubles have a finite sum."""


class Shares:
    """The share of the way to the boundary that each step of a run has gone."""

    def __init__(self) -> None:
        self.steps: list[Step] = []

    def add(self, step: Step) -> None:
        self.steps.append(step._replace(state=None, twin=None))

    def _largest(self, end: int) -> float:
        recent = self.steps[max(end - _LOOK_BACK, 0) : end]
        return max((float(step.share()) for step in recent), default=0.0)

    def hold_up(self) -> bool:
        """Say whether the last steps have gone as large a share as those before them."""
        count = len(self.steps)
        return self._largest(count) >= _HOLDS_UP * self._largest(count - _LOOK_BACK)

    def stop_inside(self, is_at_rest: bool) -> Verdict | None:
        """Return a verdict if the shares have died out, at once or over a long run."""
        count = len(self.steps)
        if not is_at_rest and count % _LONG_RUN:
            return None
        share = self._largest(count)
        is_summable = is_at_rest or share < _SUMMABLE * self._largest(count // 2)
        if is_summable and share < _NEGLIGIBLE_SHARE and not (share and self.hold_up()):
            return Ending.STOPS_INSIDE.verdict(share=share)
        return None
