"""The runs of a diagnosis in words, which are the evidence for its cause."""

from collections.abc import Iterator

import numpy as np

from analysis._diagnosis.classify.answer import Answer, Objection
from analysis._diagnosis.classify.cause import PAST_A_PLATEAU, Cause
from analysis._diagnosis.render.wording import Wording, join
from analysis._diagnosis.solve.forms import Forms
from analysis._diagnosis.solve.settling import Limit, diverges
from analysis._diagnosis.solve.solver import errors_along
from analysis._words import name_of_run, proper_name, variations
from flows import MapRun
from flows._core.endings import Ending
from flows._core.results import verdict_of
from flows._directions.direction import BUILT_IN
from flows._rules.choice import is_long_step, label_of

_APART = 0.01
"""Two runs have parted when their gaps differ by this share, which shows in a picture."""
_OBJECTIONS = {
    Objection.MAGNIFIES_ROUNDING: (
        "More digits cannot settle the cause: they only magnify the data's rounding."
    ),
    Objection.CONTRADICTS_CERTIFICATES: (
        "A run with many digits disagrees with what is known exactly, as it can where there is no "
        "interior. So it decides nothing more."
    ),
    Objection.INFEASIBLE_BY_ROUNDING: (
        "Read to their last digit, the data seem to make a side infeasible. But they look rounded, "
        "and nothing shows that a model within their rounding is so too."
    ),
}


def describe_runs(forms: Forms, answer: Answer, cause: Cause, wording: Wording) -> Iterator[str]:
    """Yield the sentences on the method's first run, on the answer's evidence and on the cause."""
    first = cause.first.run
    if first is not None:
        arithmetic = f"{first.digits}-digit" if first.digits else "float64"
        yield (
            f"{_name_method(first)} was run in our own {arithmetic} code, not your solver's, and "
            f"{_describe_end(first)}."
        )
    elif cause.first.stopped:
        yield f"No method was run, because {cause.first.stopped}."
    else:
        yield "No method was run, since the model leaves it nothing to do."

    if answer.presumes_interiors:
        yield "Both sides have an interior, as far as float64 can tell."
    if answer.estimate and not answer.estimate.solver:
        yield (
            "A cautious run in float64 converges to the value, and its iterates come to rest, as "
            "they do when both sides attain an optimum."
        )
    elif answer.objection:
        yield _OBJECTIONS[answer.objection]
    elif answer.limit:
        yield _describe_limit(answer.limit)
        yield from wording.explain_matrices(forms.is_of_dual)
    if answer.stopped:
        yield f"The search for the answer with many digits stopped, because {answer.stopped}."
    if first is not None and answer.has_optimum is not None:
        yield from _describe_cause(cause, first, answer)


def _describe_cause(cause: Cause, first: MapRun, answer: Answer) -> Iterator[str]:
    """Yield what the runs with more digits have shown."""
    precise = cause.precise or first
    if cause.name in ("none", "problem"):
        is_on_a_plateau = precise.outcome == "optimal" and not answer.is_reached_by(precise)
        if precise.digits and is_on_a_plateau and answer.objective is not None:
            yield (
                f"With {precise.digits} digits the method meets its tolerance at "
                f"{precise.objective:.7g}, but that is a plateau."
            )
        if cause.name == "problem":
            yield "No method or precision cures that: the model must change."
    elif cause.name == "rounding":
        means = f"{precise.digits} digits"
        if precise.settings["gap_tol"] == PAST_A_PLATEAU:
            means += f" and the tolerance {PAST_A_PLATEAU:g}"
        yield f"With {means} the same method succeeds, in {precise.iterations} iterations."
        yield _describe_parting(first, precise)
        yield from _describe_remedies(cause, "" if first.digits else " in float64")
    elif cause.name == "method":
        yield (
            f"With {cause.fewer_digits} and with {precise.digits} digits the method "
            f"{_describe_end(precise)}."
        )
        yield from _describe_remedies(cause, "")
    elif cause.stopped:
        yield f"The search for the cause stopped, because {cause.stopped}."
    elif answer.is_reached_by(first):
        yield (
            "The runs agree, but that settles nothing: without an interior, every run may meet "
            "its tolerance at the same wrong value."
        )
    else:
        yield (
            f"With {precise.digits} digits the method {_describe_end(precise)}, which shows "
            "neither a success nor a jam. Follow it with `steps`, raising --max-iterations or "
            "--digits."
        )


def _describe_remedies(cause: Cause, where: str) -> Iterator[str]:
    tried = cause.remedies
    groups = {
        f"Tried, and reaches the answer{where}": [name for name in tried if tried[name]],
        f"Tried{where}, and does not help": [name for name in tried if not tried[name]],
        "Not tried": cause.untried,
    }
    for label, names in groups.items():
        if names:
            yield f"{label}: {'; '.join(names)}."


def _describe_limit(limit: Limit) -> str:
    run, objective, failing, growth, _ = limit
    if growth is None:
        return (
            f"The {failing} is infeasible: with {run.digits} digits the iterates run off along a "
            "certificate that any feasible point would be larger than "
            f"{verdict_of(run).details['bound']:.0e}."
        )
    settles = (
        f"With {run.digits} digits and the tolerance {run.settings['gap_tol']:.0e}, the objective "
        f"settles at {objective:.10g}"
    )
    if failing is None:
        return f"{settles}, and the iterates stay bounded (largest entry {growth.after.max():.0e})."
    blocks = [str(number) for number in growth.growing_blocks()]
    return (
        f"{settles}, but that value is not attained: over the last eight digits of the tolerance "
        f"{growth.matrix} grows from {growth.before.max():.0e} to {growth.after.max():.0e}, in "
        f"{'blocks' if len(blocks) > 1 else 'block'} {join(blocks)}."
    )


def _name_method(run: MapRun) -> str:
    name = name_of_run(run)
    if name in BUILT_IN:
        name = proper_name(name)
    varied = variations(run.settings)
    if (like := run.settings.get("like")) and (varied or label_of(run.settings) == like):
        return " ".join([f"{name} with {like.upper()}'s step rule", *(f"({v})" for v in varied)])
    if not is_long_step(run.settings):
        return f"{name} with the step rule {label_of(run.settings)}"
    details = ", ".join([f"λ = {run.settings['step_fraction']:g}", *varied])
    return f"The long-step {name} map ({details})"


def _describe_end(run: MapRun) -> str:
    """Return the words that complete "The method …"."""
    if run.outcome == "optimal":
        return (
            f"meets the tolerance {run.settings['gap_tol']:g} after {run.iterations} "
            f"iterations, at the objective {run.objective:.10g}"
        )
    if run.outcome == "jammed":
        return f"jams at the gap {run.gap[-1]:.9g} and the objective {run.objective:.10g}"
    if diverges(run):
        return f"diverges, after {run.iterations} iterations"
    error = errors_along(run)
    best = int(error.argmin())
    verdict = verdict_of(run)
    why = "the limit" if verdict.ending is Ending.MAX_ITERATIONS else verdict.cause
    return (
        f"stops short after {run.iterations} iterations ({why}), having got no "
        f"nearer than {error[best]:.0e}, at the objective {run.history['objective'][best]:.10g}"
    )


def find_parting(rounded: MapRun, precise: MapRun) -> int | None:
    """Return the first iteration at which two runs of one method differ in their gaps."""
    shared = min(len(rounded.gap), len(precise.gap))
    together = np.isclose(rounded.gap[:shared], precise.gap[:shared], rtol=_APART, atol=0)
    return None if together.all() else int(together.argmin())


def _describe_parting(rounded: MapRun, precise: MapRun) -> str:
    at = find_parting(rounded, precise)
    if at is None:
        return "The float64 run follows the precise one until it stops."
    return (
        f"The float64 run parts from the precise one at iteration {at}, where the gap is "
        f"{precise.gap[at]:.1e}."
    )
