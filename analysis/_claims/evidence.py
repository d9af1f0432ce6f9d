"""What a checked claim is, and the samples and runs that checks draw on."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import flows
from analysis._table import point_text
from flows import Direction, MapRun
from flows._core.results import AnyRun
from flows._directions.direction import kind_of
from flows._example.sets import from_log_slack
from flows._example.starts import accepted
from flows._numbers.arrays import Array, Number, Points, Truth
from flows._numbers.multiprecision.precise import precise
from flows._sdp.steps.newton import on_example

DIGITS = 60
"""Equations are evaluated with these, so that a true one leaves a residual far below a slip's."""
_BATCH = 1000
_MOST_ITERATIONS, _MOST_STEPS = 5000, 1000
"""The limits of a claim's runs: ample for the true directions, soon over for a wrong stand-in."""


def many_digits(value: Number | str) -> Number:
    return precise(DIGITS).number(value)


def sqrt(value: Number) -> Number:
    return precise(DIGITS).sqrt(value)


def solved_from_newton_system(direction: Direction, x: Number, y: Number, u: Number) -> Array:
    """Return a direction on the example from its general equations, not from its closed form."""
    return np.array(on_example(kind_of(direction), x, y, u, None, precise(DIGITS)))


class Claim(NamedTuple):
    """`holds` is what was found, and `expected` what should be: False for a slip as printed."""

    claim: str
    statement: str
    evidence: str
    cases: int
    margin: float
    """The least room by which the statement held; for an equation, minus the largest residual."""
    expected: bool
    holds: bool
    counterexample: str | None = None


Case: TypeAlias = AnyRun | str | Points | Sequence[Number]
Cases = Iterable[tuple[Case, object]]
"""Pairs of a case, such as a start, and the margin by which a statement holds for that case."""


def judged(
    claim: str, statement: str, evidence: str, cases: Cases, tol: float, expected: bool
) -> Claim:
    """Judge a claim by its worst case. A margin of NaN fails, and so does having no case at all."""
    worst: Case | None = None
    margin = np.nan
    found = [(case, _least(margins)) for case, margins in cases]
    if found:
        worst, margin = min(found, key=lambda pair: np.nan_to_num(pair[1], nan=-np.inf))
    holds = bool(margin > -tol)
    return Claim(
        claim=claim,
        statement=statement,
        evidence=evidence if expected else "counterexample",
        cases=len(found),
        margin=margin + 0.0,  # turns −0 into 0
        expected=expected,
        holds=holds,
        counterexample=None if holds or worst is None else _described(worst),
    )


def _least(margins: object) -> float:
    return float(np.min(np.array(margins, dtype=float), initial=np.inf))


def _described(case: Case) -> str:
    if isinstance(case, MapRun):
        return (
            f"{_described(case.settings['start'])} with λ = "
            f"{case.settings['step_fraction']:g}, which ends at {_described(case.limit)}"
        )
    if isinstance(case, flows.FlowRun):
        return _described(case.settings["start"])
    if isinstance(case, str):
        return case
    return point_text([float(each) for each in np.array(case)], 12)


def sampled(
    claim: str, statement: str, cases: Cases, *, tol: float = 0.0, expected: bool = True
) -> Claim:
    """Judge an inequality or a limit. `tol` is the runs' error, for a bound that is attained."""
    return judged(claim, statement, "sampled", cases, tol, expected)


def identity(
    claim: str,
    statement: str,
    points: Iterable[Points],
    residual: Callable[..., object],
    *,
    digits: int = 40,
    expected: bool = True,
) -> Claim:
    """Judge an equation in (x, y, u), evaluated with 60 digits, that must hold to `digits`."""
    cases = ((point, -abs(np.array(residual(*map(many_digits, point))))) for point in points)
    return judged(claim, statement, "60 digits", cases, 10.0**-digits, expected)


def if_ends(run: AnyRun, outcome: str, margin: object) -> object:
    """Return the margin of a statement about a limit, which fails if the run ends otherwise."""
    return margin if run.outcome == outcome else -1.0


@dataclass
class Sampler:
    directions: Mapping[str, Direction]
    samples: int
    generator: np.random.Generator

    def draw(
        self,
        theta: tuple[float, float],
        log_slack: tuple[float, float],
        u: tuple[float, float],
        keep: Callable[[Points], Truth] = accepted,
    ) -> Array:
        """Draw `samples` points that `keep` accepts from a box of (θ, log₁₀(xy − 1), u)."""
        found = np.empty((0, 3))
        while len(found) < self.samples:
            low, high = np.transpose([log_slack, theta, u])
            points = from_log_slack(*self.generator.uniform(low, high, (_BATCH, 3)).T)
            found = np.vstack([found, points[keep(points) & accepted(points)]])
        return found[: self.samples]

    def interior(self) -> Array:
        return self.draw((-3, 3), (-6, 2), (-0.999, 0.999))

    def fractions(self) -> Array:
        """Return a λ for each sample: small, middling and bold ones."""
        return self.generator.choice([0.3, 0.5, 0.7, 0.9, 0.99, 0.9999], self.samples)

    def field(self, name: str, x: Number, y: Number, u: Number) -> Array:
        return self.directions[name].field(np.array([x, y, u]))

    def rescaled(self, name: str, x: Number, y: Number, u: Number) -> Array:
        """Return the field with the factor x + y + 2u absorbed, as in (34)–(36) and (53)–(55)."""
        return self.field(name, x, y, u) * (x + y + 2 * u)

    def iterate(self, name: str, start: ArrayLike, fraction: float, **options: Any) -> MapRun:
        options.setdefault("max_iterations", _MOST_ITERATIONS)
        return flows.iterate(self.directions[name], start, step_fraction=fraction, **options)

    def integrate(self, name: str, start: ArrayLike, **options: Any) -> flows.FlowRun:
        return flows.integrate(self.directions[name], start, max_steps=_MOST_STEPS, **options)
