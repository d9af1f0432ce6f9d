"""Ending a run before the point from which its own error, and not the field, has led it."""

import numpy as np

from flows._core.endings import Ending
from flows._core.flow_system import SolverStep, Stop
from flows._flow.path import Path
from flows._flow.stopping import Equilibria
from flows._numbers.arrays import TINY, Array

SUSPECT_GROWTH = 12.0
"""A run is suspect if its error may have grown by so many factors of e. An error needs some twenty
to show, but a measured rate may be low."""
_LINGERS = 1e-3
"""A flow has lingered if its speed was this share of what it is later."""
VISIBLE_STEP = 1e-6
"""The speed over a step shorter than this share of the state's size may be the solver's noise."""
PARTED = 1e-3
"""Two runs have parted if they differ by this share of the state, and of the time as well."""
_FIRST_LOOK = 64
_STILL_SOUND = 1e-6
"""A run is kept for as long as its twin is within this share of the state's size."""


def _may_have_strayed(path: Path, ending: Ending) -> bool:
    """Say whether the run's speeds leave room for a magnified error. It costs no evaluation.

    An error that takes over shows as a speed that grows at some rate g. It can have grown at that
    rate since the start, by g·t e-foldings. On an orbit that winds about, the speed grows and falls
    all the time; so a run that merely goes on is doubted only if it has lingered.
    """
    steps = [step for step in path.steps if path.is_comparable(step.end, step.last)]
    if len(steps) < 2:
        return False
    lengths, durations = _lengths(path, steps), np.array([step.end - step.start for step in steps])
    speeds = lengths / durations + TINY
    is_visible = lengths > VISIBLE_STEP
    if np.any(is_visible & (np.minimum.accumulate(speeds) < _LINGERS * speeds)):
        return True
    if ending.merely_goes_on:
        return False
    times = np.array([(step.start + step.end) / 2 for step in steps])
    rates = np.diff(np.log(speeds)) / np.diff(times)
    return bool(np.any(is_visible[1:] & (rates * times[1:] > SUSPECT_GROWTH)))


def _lengths(path: Path, steps: list[SolverStep]) -> Array:
    """Return how far each step moves the state, relative to its size."""
    firsts = np.array([step.first[path.system.moving] for step in steps])
    lasts = np.array([step.last[path.system.moving] for step in steps])
    return abs(lasts - firsts).max(axis=1) / abs(lasts).max(axis=1)


class Straying:
    """Compares a path with its twin, as far as there is cause to.

    No verdict is drawn from a stretch in which the run's own error has taken over. A run that
    claims none is kept whole, as along a strange attractor, unless it has left an equilibrium.
    """

    def __init__(self, path: Path, has_events: bool) -> None:
        self.path = path
        self.has_events = has_events
        self.was_magnified = False
        """Whether the twin has been further off than the solver's tolerance can explain."""
        self._compared = 0
        self._sound_until = 0.0
        self._parted: Stop | None = None

    def after_step(self) -> Stop | None:
        """Look at every step if there are events, which are true only while the run is.

        Otherwise look after 64, 128, … steps, so that a long run astray is not followed to its end.
        """
        if self.has_events:
            return self._parting()
        count = len(self.path.steps)
        is_due = count >= _FIRST_LOOK and count.bit_count() == 1
        return self.before(Ending.MAX_STEPS) if is_due else None

    def before(self, ending: Ending) -> Stop | None:
        """Return the stop that must replace this ending, if the run has strayed before it."""
        if self.path.twin is None or not _may_have_strayed(self.path, ending):
            return None
        stop = self._parting()
        if stop and stop.verdict.ending is Ending.STRAYS and ending.merely_goes_on:
            return None
        return stop

    def _parting(self) -> Stop | None:
        """Compare the steps that are new. If the runs have parted, say where this one must end."""
        path = self.path
        while path.twin and self._parted is None and self._compared < len(path.steps):
            step = path.steps[self._compared]
            self._compared += 1
            if (offset := path.offset_of_twin(step.end, step.last)) is None:
                continue
            distance = abs(offset).max() / abs(step.last[path.system.moving]).max()
            if distance < _STILL_SOUND:
                self._sound_until = step.end
            else:
                self.was_magnified = True
            # Where the flow is fast, a harmless delay puts the twin far behind.
            [length] = _lengths(path, [step])
            if distance > PARTED * (1 + step.end * length / (step.end - step.start)):
                self._parted = self._at_an_equilibrium() or self._where_still_sound()
        return self._parted

    def _at_an_equilibrium(self) -> Stop | None:
        """End the run where it is slowest, if an equilibrium that repels is close by."""
        path = self.path
        steps = path.steps[: self._compared]
        speeds = [abs(path.system.velocity(step.last)[path.system.moving]).max() for step in steps]
        slowest = steps[int(np.argmin(speeds))]
        found = Equilibria(path.system).near(slowest.last)
        if found is None or not found.growth or found.distance > PARTED:
            return None
        return Stop(slowest.end, Ending.LINGERS.verdict(kind=found.kind, place=found.place()))

    def _where_still_sound(self) -> Stop:
        time, _ = self.path.time_and_point(self._sound_until)
        return Stop(self._sound_until, Ending.STRAYS.verdict(time=abs(time)))
