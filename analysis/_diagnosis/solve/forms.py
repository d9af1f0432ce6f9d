"""Choosing the standard form in which a problem is solved numerically."""

import contextlib
from typing import NamedTuple

from analysis._diagnosis.budget import Attempt, Budget
from analysis._diagnosis.read.problem import with_numbers_as_read
from analysis._diagnosis.read.program import ConicProgram
from analysis._diagnosis.solve.float_form import FloatForm, GivenForm, RoundedForm
from analysis._diagnosis.solve.standard_form import StandardForm, standard_form
from flows import Problem
from flows._solving import data_of, problem_of
from flows._structure.checker import Form, System

_SHARE = 0.2
"""The share of the budget that a model's standard form may take."""
_QUICK_ELIMINATION, _PER_TERM = 1e5, 10
"""An exact form is given up after so much work. Dense data make its numbers grow without end."""


class Forms(NamedTuple):
    problem: Problem | None
    """The method is run on this. It is None if the equations alone decide a model."""
    floats: FloatForm | None = None
    """This suggests the program's interior points and its value."""
    is_of_dual: bool = False
    """Whether the subject's primal is the Z side of `problem`."""
    stopped: str | None = None
    seems_well_posed: bool = False
    """Whether float64 has found a strictly feasible point of each side."""
    guesses: tuple[Form | None, Form | None] = (None, None)
    """For the primal and the dual, an exact solution that may be in the interior."""


def forms_of_problem(problem: Problem, program: ConicProgram) -> Forms:
    data = data_of(problem)
    # A constraint that float64 has left out may differ from the others by its rounding.
    if len(data.kept) < data.m and program.looks_rounded:
        return Forms(problem)
    return Forms(problem, GivenForm(with_numbers_as_read(data, program.read)))


def forms_of_model(program: ConicProgram, system: System, budget: Budget) -> Forms:
    """Eliminate a model's free variables: exactly if that is quick, and otherwise in float64.

    `system` is the program's own, or one without the equations that only rounding keeps apart.
    """
    size = len(system.equations) + sum(map(len, system.equations))
    rounded = None
    form: StandardForm | RoundedForm | None = None
    with budget.share(_SHARE):
        with Attempt():
            form = rounded = RoundedForm(system, budget)
        quick = budget.left if rounded is None else _QUICK_ELIMINATION + _PER_TERM * size
        with Attempt() as exactly, budget.limit(quick):
            form = standard_form(system, budget)
    if rounded is not None:
        rounded.is_best_for_the_value = form is rounded

    floats = rounded if system is program.system else None
    if form is None:
        return Forms(None, floats, stopped=exactly.reason)
    with Attempt() as converting:
        return Forms(problem_of(form.as_given("the model", program.sign)), floats, form.is_of_dual)
    return Forms(None, floats, stopped=converting.reason)


def guess_interiors(forms: Forms, program: ConicProgram, budget: Budget) -> Forms:
    """Add the strictly feasible points that float64 finds, moved to meet the equations exactly."""
    if forms.floats is None:
        return forms
    near: list[Form | None] = [None, None]
    guesses: list[Form | None] = [None, None]
    with Attempt():
        near = forms.floats.find_interiors(budget)
        for k, system in enumerate((program.system, program.dual)):
            if (point := near[k]) is not None:
                with contextlib.suppress(ZeroDivisionError):  # a pivot was only rounding
                    guesses[k] = forms.floats.make_exact(system, point, budget)
    return forms._replace(seems_well_posed=None not in near, guesses=(guesses[0], guesses[1]))
