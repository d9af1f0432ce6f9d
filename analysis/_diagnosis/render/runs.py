"""The runs of a diagnosis, in words."""

import numpy as np

from analysis._diagnosis.solve.settling import diverges, errors, in_blocks
from analysis._words import name_of_run, variations
from flows import MapRun
from flows._internal import BUILT_IN, Ending, is_long_step, label_of, verdict_of
from flows._solving import Obstacle

_APART = 0.01
"""A relative difference in the gap that is far above rounding, and shows in a picture."""


def method_name(run: MapRun) -> str:
    name = name_of_run(run)
    if name in BUILT_IN:
        name = name.upper()
    varied = variations(run.settings)
    if (like := run.settings.get("like")) and (varied or label_of(run.settings) == like):
        return " ".join([f"{name} with {like.upper()}'s step rule", *(f"({v})" for v in varied)])
    if not is_long_step(run.settings):
        return f"{name} with the step rule {label_of(run.settings)}"
    details = ", ".join([f"λ = {run.settings['step_fraction']:g}", *varied])
    return f"The long-step {name} map ({details})"


def how_it_ends(run: MapRun) -> str:
    """Completes "The method …"."""
    if run.outcome == "optimal":
        return (
            f"meets the tolerance {run.settings['gap_tol']:g} after {run.iterations} "
            f"iterations, at the objective {run.objective:.10g}"
        )
    if run.outcome == "jammed":
        return f"jams at the gap {run.gap[-1]:.9g} and the objective {run.objective:.10g}"
    if diverges(run):
        return f"diverges, after {run.iterations} iterations"
    primal, dual = run.history["objective"], run.history["dual_objective"]
    error = np.maximum(errors(run), abs(primal - dual) / (1 + abs(primal)))
    best = int(error.argmin())
    verdict = verdict_of(run)
    why = "the limit" if verdict.ending is Ending.MAX_ITERATIONS else verdict.cause
    return (
        f"stops short after {run.iterations} iterations ({why}), having got no "
        f"nearer than {error[best]:.0e}, at the objective {primal[best]:.10g}"
    )


def parting(rounded: MapRun, precise: MapRun) -> int | None:
    """The first iteration at which two runs of one method differ in their gaps."""
    shared = min(len(rounded.gap), len(precise.gap))
    together = np.isclose(rounded.gap[:shared], precise.gap[:shared], rtol=_APART, atol=0)
    return None if together.all() else int(together.argmin())


def where_they_part(rounded: MapRun, precise: MapRun) -> str:
    at = parting(rounded, precise)
    if at is None:
        return "The float64 run follows the precise one until it stops."
    return (
        f"The float64 run parts from the precise one at iteration {at}, where the gap is "
        f"{precise.gap[at]:.1e}."
    )


def about_the_interior(obstacles: list[Obstacle] | None) -> list[str]:
    if obstacles is None:
        return ["Both sides have an interior."]
    found = [
        f"The {each.side} has no interior that float64 can find, {in_blocks(each.blocks)}."
        for each in obstacles
    ]
    return found or ["Both sides seem to have an interior, but too thin a one for float64."]
