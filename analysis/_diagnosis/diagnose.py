"""The public function `diagnose`, which checks its arguments and starts the pipeline."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import flows
from analysis._diagnosis.budget import USUAL_SECONDS, Budget
from analysis._diagnosis.result import Diagnosis
from flows import InputError, Problem
from flows._core.checks import check_progress, check_range
from flows._core.records import Progress
from flows._core.storage import PathLike
from flows._directions.direction import DirectionLike
from flows._numbers.libraries import ONE_THREAD
from flows._problems.kind import StartLike
from flows._problems.method import Method, problem_kind
from flows._rules.choice import RuleLike, either

if TYPE_CHECKING:
    import cvxpy

_ITERATIONS = 600
"""A method is allowed several times as many iterations as solvers allow themselves."""


def diagnose(
    problem: Problem | PathLike | cvxpy.Problem,
    *,
    rule: RuleLike | None = None,
    direction: DirectionLike = "hkm",
    start: StartLike | PathLike | None = None,
    step_fraction: float | None = None,
    centering: float = 0.0,
    budget: float | None = None,
    progress: Progress | None = None,
    solvers: str | Sequence[str] | None = None,
    like: RuleLike | None = None,
) -> Diagnosis:
    """Say what is true of a problem, where its trouble is, and whether your solvers are right.

    It also says whether rounding, the method or the problem stops a solver's method.

    Args:
        problem: a `Problem`; an SDPA file, whose decimals are then read exactly; or a CVXPY model,
            which is left untouched.
        rule: the method's step rule, as for `flows.iterate`; by default "csdp".
        start: a start, or a file that `flows.read_point` reads; by default the rule's own.
        step_fraction: as for `flows.iterate`.
        centering: as for `flows.iterate`.
        budget: seconds, after which what is still open is "undecided". By default it is about 25
            seconds of work, counted so that a busy machine gives the same answer.
        solvers: those to run, by CVXPY's names, or for a `Problem` "CSDP" and "SDPA". By default
            all that are installed; () or "none" runs none.
        like: another name for `rule`.

    Returns:
        A `Diagnosis`, which prints as a short text. Its `primal` and `dual` say how each side
        stands, and its `findings` where the trouble is.

    Examples:
        >>> import analysis, flows
        >>> found = analysis.diagnose(flows.example.problem(), solvers=())
        >>> found.primal.status, found.primal.value, found.cause
        ('attained', 2.0, 'none')
    """
    # These import FLINT, which would slow the start of every other command.
    from analysis._diagnosis.pipeline import run_pipeline
    from analysis._diagnosis.solve.method import MethodInQuestion
    from analysis._diagnosis.subject import subject_of

    seconds = USUAL_SECONDS if budget is None else check_range("the budget", budget, 0)
    progress = check_progress(progress)
    if isinstance(problem, str | os.PathLike):
        problem = flows.read_sdpa(problem)
    subject = subject_of(problem)
    names = subject.solvers.choose(solvers)
    if start is not None and subject.problem is None:
        raise InputError("a start is a point of a Problem; a CVXPY model takes none")
    if isinstance(start, str | os.PathLike):
        start = flows.read_point(start, cast(Problem, problem))

    chosen = problem_kind(subject.problem or flows.example.problem()).direction(direction)
    rule = either(rule, like) or "csdp"
    method = Method(chosen, rule, step_fraction, centering, max_iterations=_ITERATIONS)
    of_rule = method.rule_settings()
    settings = of_rule | {
        "problem": subject.name,
        "like": of_rule["rule"],
        "direction": chosen.name,
        "step_fraction": method.step_fraction,
        "centering": method.centering,
        "budget": seconds,
    }
    asked = MethodInQuestion(method, start, settings)
    if start is not None:
        asked.plan(cast(Problem, problem))  # refuses a bad start before any time is spent
    allowed = Budget(seconds, on_the_clock=budget is not None, progress=progress)
    # BLAS's threads wait for each other by spinning, which beside a busy process is ruinous.
    with ONE_THREAD:
        return run_pipeline(subject, asked, names, allowed)
