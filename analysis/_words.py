"""How results describe what was run, so that no title, legend or table says more than that."""

from collections.abc import Iterable, Sequence
from typing import Any

from flows import Direction
from flows._core.endings import Ending
from flows._core.records import Record
from flows._core.results import AnyRun, verdict_of
from flows._directions.direction import BUILT_IN, PRIMAL_DUAL, kind_of
from flows._rules.choice import is_long_step, label_of

_WHY_UNDECIDED = {
    Ending.AT_REST: "undecided: at an equilibrium",
    Ending.CREEPS: "undecided: creeps to an equilibrium",
    Ending.LINGERS: "undecided: at an equilibrium",
    Ending.CYCLES: "undecided: on a cycle, of period T",
    Ending.WINDS: "undecided: winds about inside",
    Ending.END_TIME: "undecided: stopped at t = {t_end:g}",
    Ending.END_TIME_INSIDE: "undecided: stopped at t = {t_end:g}",
    Ending.TRACED_BACK: "undecided: followed back to t = {t_end:g}",
    Ending.CAME_IN: "undecided: followed back to its entry",
    Ending.EVENT: "undecided: stopped by an event",
    Ending.STOPS_INSIDE: "undecided: stopped inside",
    Ending.BLOWS_UP: "undecided: blows up in finite time",
    Ending.ESCAPES: "undecided: runs off to infinity",
}


def of_directions(directions: Sequence[Direction]) -> Record:
    """Record, for a result's settings, which directions are one-sided or only borrow a name."""
    names = {
        "own_names": [each.name for each in directions if BUILT_IN.get(each.name, each) != each],
        "one_sided": [each.name for each in directions if kind_of(each).moves != "both"],
    }
    return {key: value for key, value in names.items() if value}


def measure(settings: Record) -> str:
    """Name what the runs of a result are judged by, and what its tables and pictures show."""
    one_sided = settings.get("one_sided", ())
    if not one_sided:
        return "gap"
    has_others = len(settings.get("directions") or one_sided) > len(one_sided)
    return "gap or objective error" if has_others else "objective error"


def measure_of(results: Iterable[Any]) -> str:
    """Name what several runs or sweeps are judged by."""
    return " or ".join(sorted({measure(each.settings) for each in results})) or "gap"


def shown_name(name: str, settings: Record) -> str:
    """Mark a user's `aho` as their own, so that it gets no built-in colour, capitals or theorem."""
    return f"{name} (own)" if name in settings.get("own_names", ()) else name


def proper_name(name: str) -> str:
    """Write the name of a built-in direction as a text does, with initials in capitals."""
    head, dash, tail = name.partition("-")
    return head.upper() + dash + tail if name in PRIMAL_DUAL else name.capitalize()


def name_of_run(run: AnyRun) -> str:
    return shown_name(run.direction, run.settings)


def name_of_direction(direction: Direction) -> str:
    return shown_name(direction.name, of_directions([direction]))


def variations(settings: Record) -> list[str]:
    """Return what sets a run or a sweep apart from the paper's, besides λ."""
    words = []
    if centering := settings.get("centering"):
        words.append(f"σ {'≥' if 'like' in settings else '='} {centering:g}")
    if settings.get("separate_steps") and is_long_step(settings):
        words.append("separate steps")
    return words


def way_of_moving(settings: Record) -> str:
    """Describe the flow or the map that the settings of a run or of a sweep record."""
    if not is_long_step(settings) and "rule_parameters" in settings:
        return f"map, {'like' if 'like' in settings else 'rule'} {label_of(settings)}"
    words = ["flow"]
    if "like" in settings:  # an earlier release stored no parameters
        words = ["map", f"like {settings['like']}"]
    if (fraction := settings.get("step_fraction")) is not None:
        words = ["map", *words[1:], f"λ = {fraction:g}"]
    if "plane" in settings and "t_end" in settings:  # of a basin; a run has it in its reason
        words = [f"flow until t = {settings['t_end']:g}"]
    return ", ".join(words + variations(settings))


def tolerance(settings: Record) -> str:
    """Say what `optimal` means. On a problem the gap is relative to 1 + |objective|."""
    relative = "relative " if settings.get("problem") else ""
    words = f"{relative}{measure(settings)} ≤ {settings['gap_tol']:g}"
    of_maps = settings.get("gap_tol_of_maps", settings["gap_tol"])
    return words if of_maps == settings["gap_tol"] else f"{words}, and for maps ≤ {of_maps:g}"


def conditions(settings: Record) -> str:
    """Return a sentence for under a table."""
    varied = variations(settings)
    lead = f"Runs have {' and '.join(varied)}. " if varied else ""
    rule = "" if is_long_step(settings) else f"The step rule is {label_of(settings)}. "
    meaning = f"{rule}{lead}Optimal means {tolerance(settings)}."
    if (names := settings.get("one_sided")) and measure(settings) != "objective error":
        meaning += f" The objective error takes the place of the gap for {' and '.join(names)}."
    return meaning


def meaning_of_outcome(run: AnyRun) -> str | None:
    """Give a legend the tolerance on which an outcome rests, or the reason that there is none."""
    verdict = verdict_of(run)
    if "reason" in verdict.details and run.outcome == "undecided":
        return None  # a stored run has kept only the text
    if run.outcome == "optimal":
        return f"optimal: {tolerance(run.settings)}"
    if run.outcome == "jammed" and run.settings.get("boundary_tol"):
        return f"jammed: slack ≤ {run.settings['boundary_tol']:g}"
    return _WHY_UNDECIDED.get(verdict.ending, "").format(**verdict.details) or None


def fraction_text(fraction: float | None) -> str:
    """Name a map by its step fraction, which its rule may not have."""
    return "map" if fraction is None else f"λ = {fraction:g}"
