"""The two kinds of thing that a diagnosis can be about: a `Problem`, and a CVXPY model."""

from __future__ import annotations

import contextlib
import functools
import sys
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from analysis._diagnosis.budget import Attempt, Budget
from analysis._diagnosis.read.problem import read_problem
from analysis._diagnosis.read.program import ConicProgram
from analysis._diagnosis.reduce.in_floats import without_near_dependence
from analysis._diagnosis.render.wording import ModelWording, ProblemWording, Wording
from analysis._diagnosis.solve.forms import Estimate, Forms, forms_of_model, forms_of_problem
from analysis._diagnosis.solve.other_solvers import Commands, Reply, Solvers, ThroughCvxpy
from analysis._diagnosis.solve.value import to_known_digits
from analysis._diagnosis.structure import Evaluation, Rescaling, Values
from flows import Problem
from flows._core.checks import check_type
from flows._sdp.problem import data_of, problem_of

if TYPE_CHECKING:
    import cvxpy

    from analysis._diagnosis.verify.in_model import Evaluator

_TIGHT, _BELIEVED = 1e-9, 1e-7
"""SCS is run to the first, and its point and its value are taken to be good to the second."""


class Subject(ABC):
    """All that the pipeline needs to know of the kind of thing that the user gave."""

    name: str
    solvers: Solvers
    wording: Wording
    problem: Problem | None = None
    """The subject itself, if it is in standard form already."""
    is_about_the_method = True
    """Whether a reader wants to hear of our own run of the method, without having asked."""
    is_from_a_file = False
    """A file's numbers are all that is known of it, and may be read to their last digit."""

    @abstractmethod
    def read(self, budget: Budget) -> ConicProgram:
        """Return the subject as a conic program with rational data, or raise `Stopped`."""

    @abstractmethod
    def put_in_standard_form(self, program: ConicProgram, budget: Budget) -> Forms:
        """Return the forms in which the numerical code can solve what was read."""

    @abstractmethod
    def ask_rescaled(
        self, rescaling: Rescaling, solvers: list[str], budget: Budget
    ) -> dict[str, Reply]:
        """Run solvers on a copy in other units, and give their objectives in the first units."""

    def evaluate(self, values: Values, least_size: float = 0.0) -> Evaluation | None:
        """Evaluate a point in the user's own expressions. A `Problem` has none but its data."""
        return None

    def asymmetric_constraints(self) -> list[int]:
        """List the matrix inequalities whose matrix is not symmetric. A `Problem` can have none."""
        return []

    def estimate_if_large(self, budget: Budget) -> Estimate | None:
        """Find the optimum by other means than our own code, for which the subject is too large."""
        return None


class _Problem(Subject):
    problem: Problem

    def __init__(self, problem: Problem) -> None:
        self.name = problem.name
        self.solvers = Commands(problem)
        self.wording = ProblemWording()
        self.problem = problem
        self.is_from_a_file = bool(data_of(problem).decimals)

    def read(self, budget: Budget) -> ConicProgram:
        return read_problem(data_of(self.problem), budget)

    def put_in_standard_form(self, program: ConicProgram, budget: Budget) -> Forms:
        return forms_of_problem(self.problem, program)

    def ask_rescaled(
        self, rescaling: Rescaling, solvers: list[str], budget: Budget
    ) -> dict[str, Reply]:
        data = data_of(self.problem)
        sizes = np.array([rescaling.constraints.get(k, 1.0) for k in range(data.m)])
        copy = data.with_matrices(
            data.layout, data.C, (data.A / sizes[:, None]).tocsr(), data.b / sizes
        )
        copy.decimals = {}
        return Commands(problem_of(copy)).ask(solvers, budget)


class _Model(Subject):
    is_about_the_method = False

    def __init__(self, model: cvxpy.Problem) -> None:
        from analysis._diagnosis.read.model import as_read  # it imports CVXPY

        self.name = "the model"
        self.solvers = ThroughCvxpy(model)
        self.wording = ModelWording()
        self.model, self.form = as_read(model)

    def read(self, budget: Budget) -> ConicProgram:
        from analysis._diagnosis.read.model import read_model  # it imports CVXPY

        return read_model(self.model, self.form, budget)

    def asymmetric_constraints(self) -> list[int]:
        from analysis._diagnosis.read.fidelity import find_asymmetric  # it imports CVXPY

        return find_asymmetric(self.model, self.form)

    def put_in_standard_form(self, program: ConicProgram, budget: Budget) -> Forms:
        system = program.system
        with Attempt():
            system = without_near_dependence(program, budget)
        return forms_of_model(program, system, budget)

    def ask_rescaled(
        self, rescaling: Rescaling, solvers: list[str], budget: Budget
    ) -> dict[str, Reply]:
        from analysis._diagnosis.read.copying import rescale  # it imports CVXPY

        replies = ThroughCvxpy(rescale(self.model, rescaling)).ask(solvers, budget)
        return {
            name: Reply(status, objective and objective * rescaling.everything)
            for name, (status, objective, _) in replies.items()
        }

    @functools.cached_property
    def _evaluator(self) -> Evaluator:
        from analysis._diagnosis.verify.in_model import Evaluator  # it imports CVXPY

        return Evaluator(self.model)

    def evaluate(self, values: Values, least_size: float = 0.0) -> Evaluation | None:
        with contextlib.suppress(RecursionError):  # an expression may be too deep to copy
            return self._evaluator.evaluate(values, least_size)
        return None

    def estimate_if_large(self, budget: Budget) -> Estimate | None:
        """Ask SCS, which comes with CVXPY. It reaches such a tolerance only if all is well."""
        tight = ThroughCvxpy(self.model, eps_abs=_TIGHT, eps_rel=_TIGHT)
        status, objective, values = tight.ask(["SCS"], budget).get("SCS", Reply("not_run"))
        found = self.evaluate(values) if status == "optimal" and values else None
        if found is None or objective is None or (found.worst and found.worst.relative > _BELIEVED):
            return None
        error = _BELIEVED * found.size_of_terms + _TIGHT
        return Estimate(to_known_digits(objective, error), values, "SCS")


def subject_of(given: Problem | cvxpy.Problem) -> Subject:
    if "cvxpy" in sys.modules and isinstance(given, sys.modules["cvxpy"].Problem):
        return _Model(given)
    return _Problem(check_type(given, Problem, "a Problem, an SDPA file or a cvxpy.Problem"))
