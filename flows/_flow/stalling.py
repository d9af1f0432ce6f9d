"""Recognising a flow that a solver cannot follow, since it is caught on a singularity of its field.

Where a field jumps and pushes back from both sides, the equation has no solution in the usual
sense. A solver then takes tiny steps to and fro for ever. One that only crosses a jump is slowed
for a few dozen steps, and goes on.
"""

from flows._core.endings import Verdict
from flows._flow.path import Path

_STEPS_BETWEEN_LOOKS = 64
_STALLED = 0.1
"""Of the time so far. Steps that together take longer than this are making their way."""


class Stalling:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._was_caught = False

    def after_step(self) -> Verdict | None:
        """Return a verdict once the flow has been found on a singularity twice running."""
        steps = self.path.steps
        if len(steps) % _STEPS_BETWEEN_LOOKS:
            return None
        is_stalled = steps[-1].end - steps[-_STEPS_BETWEEN_LOOKS].start < _STALLED * steps[-1].end
        verdict = self.singularity() if is_stalled else None
        was_caught, self._was_caught = self._was_caught, verdict is not None
        return verdict if was_caught else None

    def singularity(self) -> Verdict | None:
        """Name the singularity at the end of the path, if it has one there, well inside."""
        if not self.path.steps:
            return None
        step = self.path.steps[-1]
        if not self.path.is_comparable(step.end, step.last):
            return None
        return self.path.system.singularity(step.last)
