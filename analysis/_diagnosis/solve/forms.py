"""The cheap work of a diagnosis: a standard form, and all that float64 can tell of it."""

import contextlib
from typing import NamedTuple

from flint import fmpq

from analysis._diagnosis.budget import Attempt, Budget, TooLarge
from analysis._diagnosis.read.numbers import ReadNumber
from analysis._diagnosis.read.problem import with_numbers_as_read
from analysis._diagnosis.read.program import ConicProgram
from analysis._diagnosis.solve.float_form import EliminatedForm, FloatForm, GivenForm, RoundedForm
from analysis._diagnosis.solve.value import standard_form, to_known_digits
from analysis._diagnosis.structure import Values
from flows import Problem
from flows._sdp.data import Data
from flows._sdp.problem import data_of, problem_of
from flows._structure.checker import Form, System

_SHARE = 0.2
"""The share of the budget that a model's standard form may take."""
_QUICK_ELIMINATION, _PER_TERM = 1e5, 10
"""An exact form is given up after so much work. Dense data make its numbers grow without end."""
_NOISE = fmpq(1, 10**13)
"""What is left of rounded terms that cancel so far would only spoil the choice of units."""
_STEPS_IN_ALL = 50
"""The interiors, the value and the method's own run take about so many steps together."""


class Estimate(NamedTuple):
    """An optimum that a numerical solve has converged to, in the user's terms."""

    objective: float | None
    values: Values | None
    solver: str | None = None
    """The name of the solver that found it, unless that was our own."""


class Forms(NamedTuple):
    problem: Problem | None
    """The method is run on this. It is None if the equations alone decide a model."""
    floats: FloatForm | None = None
    stopped: str | None = None
    is_too_large: bool = False
    """Whether the budget does not even afford the solves in float64."""
    seems_well_posed: bool = False
    """Whether float64 has found a strictly feasible point of each side."""
    guesses: tuple[Form | None, Form | None] = (None, None)
    """For the primal and the dual, an exact solution that may be in the interior."""
    estimate: Estimate | None = None

    @property
    def is_of_dual(self) -> bool:
        """Whether the subject's primal is the Z side of `problem`."""
        return self.floats is not None and self.floats.is_of_dual


def forms_of_problem(problem: Problem, program: ConicProgram) -> Forms:
    data = data_of(problem)
    # A constraint that float64 has left out may differ from the others by its rounding.
    if len(data.kept) < data.m and program.looks_rounded:
        return Forms(problem)
    as_read = _with_objective(with_numbers_as_read(data, program.read), 1.0, 0.0)
    return Forms(problem, GivenForm(program.system, as_read))


def forms_of_model(program: ConicProgram, system: System, budget: Budget) -> Forms:
    """Eliminate a model's free variables: exactly if that is quick, and otherwise in float64.

    `system` is the program's own, or one without the equations that only rounding keeps apart.
    """

    def exactly() -> FloatForm | None:
        form = standard_form(
            system, budget, noise=_NOISE if program.readings[ReadNumber.ROUNDED] else None
        )
        return form and EliminatedForm(system, form.to_data())

    size = len(system.equations) + sum(map(len, system.equations))
    with budget.share(_SHARE):
        with Attempt(), budget.limit(_QUICK_ELIMINATION + _PER_TERM * size):
            return _forms_from(exactly(), program)
        with Attempt() as attempt:
            return _forms_from(RoundedForm(system, budget), program)
        if not isinstance(attempt.stopped, TooLarge):  # then float64 may have misjudged a rank
            with Attempt() as attempt:
                return _forms_from(exactly(), program)
    return Forms(None, stopped=attempt.reason, is_too_large=isinstance(attempt.stopped, TooLarge))


def _forms_from(floats: FloatForm | None, program: ConicProgram) -> Forms:
    if floats is None:
        return Forms(None)
    data, sign = floats.data, program.sign
    return Forms(problem_of(_with_objective(data, sign * data.sign, sign * data.offset)), floats)


def _with_objective(data: Data, sign: float, offset: float) -> Data:
    other = data.with_matrices(data.layout, data.C, data.A, data.b)
    other.sign, other.offset = sign, offset
    return other


def with_guesses(forms: Forms, program: ConicProgram, budget: Budget) -> Forms:
    """Add the strictly feasible points that float64 finds, moved to meet the equations exactly."""
    floats = forms.floats
    if floats is None:
        return forms
    near: list[Form | None] = [None, None]
    with Attempt():
        if _STEPS_IN_ALL * floats.work_of_a_step() > budget.left:
            return forms._replace(is_too_large=True)
        near = floats.find_interiors(budget)

    guesses: list[Form | None] = [None, None]
    for k, system in enumerate((program.system, program.dual)):
        if (point := near[k]) is not None and floats.system is program.system:
            with Attempt(), contextlib.suppress(ZeroDivisionError):  # a pivot was only rounding
                guesses[k] = floats.make_exact(system, point, budget)
    return forms._replace(seems_well_posed=None not in near, guesses=(guesses[0], guesses[1]))


def with_estimate(forms: Forms, program: ConicProgram, budget: Budget) -> Forms:
    """Add the optimum of a solve in float64, if its iterates come to rest."""
    floats = forms.floats
    if floats is None or forms.is_too_large:
        return forms
    with Attempt():
        value, cones, converges = floats.solve(budget)
        if converges:
            objective = program.sign * float(value.number) + program.offset
            point = floats.complete(floats.system, cones, budget) if program.variables else {}
            known = to_known_digits(objective, float(value.error))
            return forms._replace(estimate=Estimate(known, program.values_at(point)))
    return forms
