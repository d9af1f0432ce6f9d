"""The stages of a diagnosis, in their order."""

import functools
import math

from analysis._diagnosis.budget import Attempt, Budget
from analysis._diagnosis.classify.answer import Answer, find_answer, prefer_the_files_own_digits
from analysis._diagnosis.classify.cause import find_cause
from analysis._diagnosis.classify.refutation import judge, refute
from analysis._diagnosis.classify.units import find_bad_units, try_other_units
from analysis._diagnosis.reduce.search import search_for_certificates
from analysis._diagnosis.render.text import Report, render
from analysis._diagnosis.result import Diagnosis
from analysis._diagnosis.solve.forms import Forms, with_estimate, with_guesses
from analysis._diagnosis.solve.method import MethodInQuestion, run_first, work_for_an_aside
from analysis._diagnosis.structure import SideStatus, SideStructure, Structure
from analysis._diagnosis.subject import Subject
from analysis._diagnosis.verify.certificates import find_nearby_structure, verify_certificates

_FOR_THE_SEARCH = 0.7
"""The search gets this share of the budget, which leaves some for the runs and for the check, which
cannot be interrupted."""


def run_pipeline(
    subject: Subject, asked: MethodInQuestion, solvers: list[str], budget: Budget
) -> Diagnosis:
    """Diagnose a subject. A stage that stops leaves only its own part of the answer open."""
    forms, structure = find_structure(subject, budget)

    as_written = None
    if subject.is_from_a_file:
        structure, as_written = prefer_the_files_own_digits(structure, forms, budget)
    elif structure.nearby is not None:
        structure = structure.nearby

    # The author of a model has asked about our own runs only by choosing their method or budget.
    is_asked = subject.is_about_the_method or not asked.is_usual
    for_runs = math.inf if is_asked or budget.on_the_clock else work_for_an_aside(forms)
    with budget.limit(for_runs):
        first = run_first(asked, forms, budget)
    answer = find_answer(structure, forms, first, as_written, subject.is_from_a_file, budget)

    replies = subject.solvers.ask(solvers, budget)
    if refutation := refute(answer, structure, replies, subject.evaluate):
        structure = Structure(SideStructure(), SideStructure())
        answer = Answer(SideStatus(), SideStatus(), None, None)
    verdicts = {name: judge(reply, answer, subject.evaluate) for name, reply in replies.items()}
    not_run = [name for name in solvers if name not in replies]

    ask_rescaled = functools.partial(subject.ask_rescaled, budget=budget)
    units = find_bad_units(structure, answer, subject.evaluate)
    units = [try_other_units(each, verdicts, answer, ask_rescaled) for each in units]
    with budget.limit(for_runs):
        cause = find_cause(first, structure, forms, answer, budget)

    skew = subject.asymmetric_constraints()
    report = Report(structure, forms, answer, refutation, cause, units, skew, verdicts, not_run)
    findings, text = render(report, subject.wording, is_asked)
    return Diagnosis(
        settings=asked.settings,
        cause=cause.name,
        objective=answer.objective,
        digits=cause.digits,
        sentences=text.sentences(),
        remedies=dict(cause.remedies),
        rounded=first.run,
        precise=cause.precise,
        primal=answer.primal,
        dual=answer.dual,
        findings=findings,
        solvers={name: verdict.row for name, verdict in verdicts.items()},
        values=answer.values,
        _text=text,
        _certificate=structure.certificate,
    )


def find_structure(subject: Subject, budget: Budget) -> tuple[Forms, Structure]:
    """Read a subject, put it in standard form, reduce both its sides, and verify the result."""
    with Attempt() as reading, budget.share(_FOR_THE_SEARCH):
        program = subject.read(budget)
    if reading.stopped:
        unknown = SideStructure(stopped=reading.reason)
        estimate = subject.estimate_if_large(budget)
        forms = Forms(subject.problem, stopped=reading.reason, estimate=estimate)
        return forms, Structure(unknown, unknown)

    forms = subject.put_in_standard_form(program, budget)
    with budget.share(_FOR_THE_SEARCH):
        forms = with_guesses(forms, program, budget)
        if forms.is_too_large:
            forms = forms._replace(estimate=subject.estimate_if_large(budget))
        elif program.variables:  # a model's optimum may spare the search most of its dual
            forms = with_estimate(forms, program, budget)
        sides = search_for_certificates(program, forms, budget)
    structure = verify_certificates(program, sides, budget)
    is_open = structure.primal.known.value is None and not structure.shows_no_optimum
    if is_open and not program.variables:  # a `Problem` needs an estimate only as a last resort
        forms = with_estimate(forms, program, budget)

    # A model that has an interior and an optimum is healthy, however thin its dual may be.
    is_as_read = forms.floats is not None and forms.floats.system is program.system
    is_healthy = is_as_read and structure.primal.known.interior and forms.estimate
    is_unreduced = any(side.turns_on_rounding and not side.reduced for side in sides)
    if is_unreduced and not (is_healthy or structure.primal.known.exact):
        with Attempt(), budget.share(_FOR_THE_SEARCH):
            structure = structure._replace(nearby=find_nearby_structure(program, structure, budget))
    return forms, structure
