"""What a diagnosis is about: a `Problem`, or a CVXPY model.

FLINT and CVXPY are imported only when they are needed, which keeps other commands quick to start.
"""

from __future__ import annotations

import contextlib
import sys
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from analysis._diagnosis.budget import Budget, Meter
from analysis._diagnosis.effort import Effort, Stopped
from analysis._diagnosis.structure import SideStructure, Structure
from flows import Problem
from flows._solving import data_of, problem_of
from flows._support import check_type

if TYPE_CHECKING:
    import cvxpy

    from analysis._diagnosis.read.program import ConicProgram
    from analysis._diagnosis.solve.float_form import RoundedForm
    from analysis._diagnosis.solve.standard_form import StandardForm

_WORK_PER_SECOND = 1e6
_SHARE = 0.7
"""Of the budget, which leaves some for the runs."""
_KEPT_FOR_THE_CHECK = 0.2
"""The search stops with this share left, since the check of its results cannot be interrupted."""
_PER_ENTRY = 10
"""The work of posing a problem and of checking an interior point."""
_FOR_STANDARD_FORM = 0.2
_QUICK_ELIMINATION = 1e5


def _require_time(budget: Budget) -> None:
    if budget.left() < _KEPT_FOR_THE_CHECK * budget.seconds:
        raise Stopped("the budget ran out (--budget)")


class Subject(ABC):
    name: str
    problem: Problem | None
    """What the method is run on. A model may leave it nothing to do."""
    is_swapped = False
    """Whether the subject's primal is the Z side of `problem`."""
    is_model = False
    is_decided_by_equations = False
    is_from_a_file = False
    """Its numbers are then all that is known of it, and may be read to their last digit."""

    @abstractmethod
    def _read(self, effort: Effort) -> ConicProgram: ...

    def structure(self, meter: Meter) -> Structure:
        from analysis._diagnosis.verify.certificates import structure_of

        def tick(work: float) -> None:
            meter.is_over_after(work / _WORK_PER_SECOND)
            _require_time(meter.budget)

        effort = Effort(_SHARE * meter.budget.left() * _WORK_PER_SECOND, tick)
        try:
            program = self._read(effort)
        except Stopped as why:
            return Structure(SideStructure(stopped=str(why)), SideStructure(stopped=str(why)))
        return structure_of(program, effort)


class _GivenProblem(Subject):
    def __init__(self, problem: Problem) -> None:
        self.name = problem.name
        self.problem = problem
        self._data = data_of(problem)
        self.is_from_a_file = bool(self._data.decimals)

    def _read(self, effort: Effort) -> ConicProgram:
        from analysis._diagnosis.read.problem import read_problem

        effort.spend(_PER_ENTRY * (self._data.layout.length + self._data.A.nnz))
        return read_problem(self._data)


class _Model(Subject):
    is_model = True

    def __init__(self, model: cvxpy.Problem, budget: Budget) -> None:
        from analysis._diagnosis.read.model import read_model

        self.name = "the model"
        self.problem = None
        self._budget = budget
        with contextlib.suppress(Stopped):
            self._model = read_model(model, lambda: _require_time(budget))
            allowed = _FOR_STANDARD_FORM * budget.left() * _WORK_PER_SECOND
            form = self._standard_form(Effort(allowed, lambda work: _require_time(budget)))
            self.is_decided_by_equations = form is None
            if form is not None:
                self.problem = problem_of(form.as_given(self.name, self._model.sign))
                self.is_swapped = form.is_of_dual

    def _standard_form(self, effort: Effort) -> StandardForm | RoundedForm | None:
        """The exact one, unless its numbers grow too long, as they do from dense data."""
        from analysis._diagnosis.reduce.in_floats import without_near_dependence
        from analysis._diagnosis.solve.float_form import RoundedForm
        from analysis._diagnosis.solve.standard_form import standard_form

        system = without_near_dependence(self._model, effort)
        size = len(system.equations) + sum(map(len, system.equations))
        quick = Effort(min(_QUICK_ELIMINATION + _PER_ENTRY * size, effort.left), effort.tick)
        rounded = None
        with contextlib.suppress(Stopped):
            rounded = RoundedForm(system, effort)
        if system is self._model.system:
            self._model.floats = rounded
        if rounded is None:
            return standard_form(system, effort)
        try:
            exact = standard_form(system, quick)
        except Stopped:
            return rounded
        rounded.is_best_for_the_value = False
        return exact

    def _read(self, effort: Effort) -> ConicProgram:
        _require_time(self._budget)  # or else the model has not been read to its end
        return self._model


def subject_of(given: Problem | cvxpy.Problem, budget: Budget) -> Subject:
    if "cvxpy" in sys.modules and isinstance(given, sys.modules["cvxpy"].Problem):
        return _Model(given, budget)
    return _GivenProblem(check_type(given, Problem, "a Problem, an SDPA file or a cvxpy.Problem"))
