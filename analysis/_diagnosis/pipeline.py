"""A whole diagnosis: what is true, then the cause, and then what the user's solvers say."""

from analysis._diagnosis.budget import Meter
from analysis._diagnosis.classify.cause import CauseFinder, shows_no_optimum
from analysis._diagnosis.findings import Findings
from analysis._diagnosis.render.wording import ModelWording, ProblemWording
from analysis._diagnosis.solve.other_solvers import Solvers, in_words, judge
from analysis._diagnosis.solve.trials import Trials
from analysis._diagnosis.subject import Subject
from flows._internal import DirectionLike, RuleLike, StartLike


def fill_in(
    found: Findings,
    subject: Subject,
    meter: Meter,
    method: tuple[DirectionLike, RuleLike, StartLike | None],
    solvers: Solvers,
    names: list[str],
) -> None:
    """`method` is a direction, a step rule and a start, and `names` are the solvers to run."""
    wording = ModelWording() if subject.is_model else ProblemWording()
    finder = None
    if subject.problem is not None:
        finder = CauseFinder(found, Trials(subject.problem, meter), *method, subject)

    structure = subject.structure(meter)
    if structure.nearby is not None:
        # A file's digits are all that its author has stated, so an answer of their own stands.
        value = structure.nearby.primal.known.value
        if finder is not None and subject.is_from_a_file and finder.settles_apart_from(value):
            found.sentences.append(wording.aside_on_nearby(structure.nearby))
        else:
            structure = structure.nearby
    found.primal = structure.primal.known
    found.dual = structure.dual.known
    found.objective = found.primal.value
    found.findings = wording.findings(structure)
    found.values = structure.values
    found._certificate = structure.certificate
    found.sentences += wording.why_inexact(structure)

    if shows_no_optimum(structure):
        found.cause = "problem"  # whether or not there is time for the runs
    if finder is not None:
        finder.conclude(structure)
    elif subject.is_decided_by_equations:
        found.sentences.append("No method was run, since the model leaves it nothing to do.")
        if found.primal.status == found.dual.status == "attained" and not structure.values_differ:
            found.cause = "none"
    else:
        found.sentences.append("No method was run: the budget is too small for a standard form.")

    for name, reply in solvers.replies(names, meter.budget):
        found.solvers[name] = judge(reply, found.primal, found.dual)
    if not_run := [name for name in names if name not in found.solvers]:
        found.sentences.append(f"The budget left no time for {', '.join(not_run)}.")
    found.sentences[:0] = [
        wording.opening(found.primal, found.dual, structure.running_off),
        *(finding.text for finding in found.findings),
        *in_words(found.solvers),
    ]
