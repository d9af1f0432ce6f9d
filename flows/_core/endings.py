"""Every way in which a run can end. Code decides by these; their messages are for people."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from flows._core.records import History


class Outcome(enum.StrEnum):
    """The verdict of a run."""

    OPTIMAL = "optimal"
    """The gap reached `gap_tol`."""
    JAMMED = "jammed"
    """The run ends on the boundary with a larger gap."""
    UNDECIDED = "undecided"
    """A budget or the arithmetic ran out, or the caller stopped the run. See `reason`."""

    def __repr__(self) -> str:
        return repr(self.value)


class Boundary(enum.StrEnum):
    """Which matrix is singular at a jam: X, Z or both."""

    PRIMAL = "primal"
    DUAL = "dual"
    BOTH = "both"

    def __repr__(self) -> str:
        return repr(self.value)


def boundary_of(primal: bool, dual: bool) -> Boundary:
    if primal and dual:
        return Boundary.BOTH
    return Boundary.PRIMAL if primal else Boundary.DUAL


_UNDECIDED = Outcome.UNDECIDED


class Ending(enum.Enum):
    """Each has its outcome, a statement of what happened, and advice. Stored runs keep its name."""

    GAP_REACHED = Outcome.OPTIMAL, ""
    JAM = Outcome.JAMMED, ""
    JAM_OF_A_RULE = (
        Outcome.JAMMED,
        "the rule was followed on to iteration {iteration:,} and a step of {step}, and did not "
        "get out",
    )
    SLACK_AT_TOLERANCE = Outcome.JAMMED, "within boundary_tol = {level:g} of {faces}"
    EIGENVALUE_AT_TOLERANCE = (
        Outcome.JAMMED,
        "an eigenvalue of {faces} is within boundary_tol = {level:g} of 0",
    )

    # The caller stopped the run.
    END_TIME = _UNDECIDED, "stopped at t_end = {t_end:g}", "raise it for a verdict"
    EVENT = _UNDECIDED, "stopped by the event {name!r}"
    END_TIME_INSIDE = _UNDECIDED, "stopped at t_end = {t_end:g}; {cause}"

    # The flow was followed backward in time.
    TRACED_BACK = _UNDECIDED, "followed back to t_end = {t_end:g}"
    CAME_IN = _UNDECIDED, "the flow comes from a point {place}, at t = {time:.9g}"
    REVERSED = _UNDECIDED, "with time reversed, {cause}"

    # The flow stays in the interior for ever.
    AT_REST = _UNDECIDED, "the flow converges to an interior equilibrium, a {kind} at {place}"
    CREEPS = (
        _UNDECIDED,
        "the flow creeps, like a power of the time, to an interior equilibrium at {place}",
    )
    WINDS = (
        _UNDECIDED,
        "the flow winds about inside: a turn takes the time {period:.6g}, and ends near {place}, "
        "{miss:.1g} from where it began",
    )
    CYCLES = _UNDECIDED, "the flow is on a periodic orbit, of period {period:.8g}, through {place}"

    # A step rule has brought the point to rest.
    STOPS_INSIDE = (
        _UNDECIDED,
        "the run stopped inside the region: the rule's steps have shrunk to {share:.1g} of the way "
        "to the boundary",
    )

    # A budget ran out.
    MAX_STEPS = _UNDECIDED, "no verdict after {count:,} steps", "raise max_steps"
    MAX_ITERATIONS = _UNDECIDED, "no verdict after {count:,} iterations", "raise max_iterations"
    DIGITS_BUDGET = (
        _UNDECIDED,
        "the budget for extra digits ran out",
        "ask for them (digits={digits})",
    )

    # The arithmetic cannot tell. `cause` is a clause that says what was lost.
    SOLVER_FAILED = _UNDECIDED, "the solver failed ({cause})", "try another solver or rtol"
    GRAZES_A_FACE = (
        _UNDECIDED,
        "the flow comes within its own error of {face}, too close to tell contact from a miss",
        "lower rtol, or set boundary_tol",
    )
    GRAZES_THE_CONE = (
        _UNDECIDED,
        "the flow comes within its own error of the boundary, too close to tell contact from a "
        "miss",
        "lower rtol",
    )
    LINGERS = (
        _UNDECIDED,
        "the flow tends to an interior equilibrium, a {kind} at {place}, and lingers there until "
        "its own error would carry it off",
    )
    STRAYS = (
        _UNDECIDED,
        "the flow magnifies its own error, which decides where it goes after t = {time:.6g}",
    )
    FLOW_NEEDS_DIGITS = (
        _UNDECIDED,
        "float64 cannot follow the flow below gap {gap:.3g}: {cause}",
        "raise gap_tol, or run the long-step map with more digits",
    )
    MAP_NEEDS_DIGITS = (
        _UNDECIDED,
        "{arithmetic} cannot resolve iteration {iteration}: {cause}",
        "raise digits (try {more})",
    )
    DIGITS_DO_NOT_HELP = (
        _UNDECIDED,
        "{arithmetic} cannot resolve iteration {iteration}: {cause}",
        "more digits do not help, since {obstacle}",
    )
    FLOAT64_ONLY = _UNDECIDED, "{cause}"

    # The direction or the problem is at fault. `when` is empty, or like "at iteration 3, ".
    NO_DIRECTION = _UNDECIDED, "{when}{cause}"
    FIELD_UNDEFINED = _UNDECIDED, "{cause}, near t = {time:.9g}"
    SINGULAR = (
        _UNDECIDED,
        "{name} {singularity} at {place}, where the flow is caught from t = {time:.6g}",
        "smooth it there",
    )
    ESCAPES = _UNDECIDED, "the flow runs off to infinity: its gap is past {gap:g}"
    BLOWS_UP = _UNDECIDED, "the flow blows up near t = {time:.9g}, and was followed to {place}"
    SEEMS_INFEASIBLE = (
        _UNDECIDED,
        "{when}the {side} seems infeasible: a feasible point would be larger than {bound:.0e}",
    )

    UNRECORDED = _UNDECIDED, "{reason}"
    """The ending of a stored run that kept only the text of its reason."""

    def __init__(self, outcome: Outcome, statement: str, advice: str = "") -> None:
        self.outcome = outcome
        self.statement = statement
        self.advice = advice

    @property
    def is_by_request(self) -> bool:
        """Whether the run went as far as its caller asked, and was sound up to there."""
        backward = (Ending.TRACED_BACK, Ending.CAME_IN)
        return self in (Ending.END_TIME, Ending.END_TIME_INSIDE, Ending.EVENT, *backward)

    @property
    def stays_inside(self) -> bool:
        return self.winds or self in (Ending.AT_REST, Ending.CREEPS, Ending.END_TIME_INSIDE)

    @property
    def winds(self) -> bool:
        return self in (Ending.CYCLES, Ending.WINDS)

    @property
    def merely_goes_on(self) -> bool:
        """Whether the run claims nothing but that it was still under way."""
        return self.winds or self in (Ending.END_TIME, Ending.END_TIME_INSIDE, Ending.MAX_STEPS)

    @property
    def runs_off(self) -> bool:
        return self in (Ending.ESCAPES, Ending.BLOWS_UP)

    def verdict(self, **details: Any) -> Verdict:
        """Make a verdict of this ending, with the details that its message needs."""
        return Verdict(self, details)

    def jam(self, boundary: Boundary, faces: tuple[str, ...], level: float = 0.0) -> Verdict:
        return Verdict(self, {"level": level, "faces": " and ".join(faces)}, boundary, faces)


class Verdict(NamedTuple):
    ending: Ending
    details: Mapping[str, Any]
    boundary: Boundary | None = None
    faces: tuple[str, ...] = ()

    @property
    def outcome(self) -> Outcome:
        return self.ending.outcome

    @property
    def reason(self) -> str | None:
        parts = filter(None, (self.ending.statement, self.ending.advice))
        return "; ".join(parts).format(**self.details) or None

    @property
    def cause(self) -> str:
        """The heart of the reason, without the place or the advice."""
        timeless = {**self.details, "when": ""}
        return self.details.get("cause") or self.ending.statement.format(**timeless)


OPTIMAL = Ending.GAP_REACHED.verdict()


def end_names(outcome: Outcome, faces: Sequence[str], history: History) -> list[str]:
    """Return the events with which every run that has a verdict ends."""
    if outcome is not Outcome.OPTIMAL:
        return list(faces)
    return ["objective_error" if "objective_error" in history else "gap"]
