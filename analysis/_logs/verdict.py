"""From the runs in a log to a verdict on the last of them, in words."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from analysis._logs.evidence import SHORT_STEP, Jam, jam_in, log10, stall_in
from analysis._logs.sdpb_format import Row, Run
from flows import Outcome

_OPTIMAL = "found primal-dual optimal solution"
_USUAL_FRACTION = 0.7
_SAME_RATIO = 0.1
"""Relative. A measured ratio this near the theorem's is taken for it."""
_SAME_POINT = 0.05
"""In decades, for numbers that are printed with two or three digits."""

_NO_DIGITS = "More digits will not help, since the method does this in exact arithmetic."
_CURES = (
    "Start afresh without the checkpoint, or repeat the hot start with "
    "--infeasibleCenteringParameter=0, which removes the cause."
)
_COLD_START = "Start afresh without the checkpoint."


class LogVerdict(NamedTuple):
    outcome: Outcome
    reason: str
    step_ratio: float | None
    rows: list[Row]
    """Those of the last run, after those of any runs that it continues from a checkpoint."""


def judge(runs: Sequence[Run]) -> LogVerdict:
    """Judge the last run that has got anywhere. Earlier ones count only if it continues them."""
    begun = [run for run in runs if run.rows or run.ending]
    if not begun:
        return LogVerdict(Outcome.UNDECIDED, "The log has no whole iteration yet.", None, [])
    *earlier, last = begun
    rows = last.rows
    while earlier and _continues(earlier[-1].rows, rows):
        rows = earlier.pop().rows + rows

    jam = None if last.ending == _OPTIMAL else jam_in(rows)
    if last.ending == _OPTIMAL:
        outcome, sentences = Outcome.OPTIMAL, _of_an_optimum(rows)
    elif jam:
        outcome, sentences = Outcome.JAMMED, _of_a_jam(rows, jam, last.step_fraction)
    else:
        outcome, sentences = Outcome.UNDECIDED, _of_an_open_end(rows, last.ending)
    if earlier:
        jams = sum(run.ending != _OPTIMAL and bool(jam_in(run.rows)) for run in earlier)
        sentences.append(
            f"This is the last of {len(begun)} runs in the file"
            + (f"; {jams} before it jammed." if jams else ".")
        )
    return LogVerdict(outcome, " ".join(sentences), jam.step_ratio if jam else None, rows)


def _continues(earlier: Sequence[Row], later: Sequence[Row]) -> bool:
    """Say whether a run takes up a stalled one: from the same point, with steps as short."""
    if not earlier or not later:
        return False
    end, start = earlier[-1], later[0]
    columns = ("mu", "primal_objective", "dual_objective")
    pairs = [(getattr(end, name), getattr(start, name)) for name in columns]
    is_same_point = all(a == b or abs(log10(a) - log10(b)) < _SAME_POINT for a, b in pairs)
    return is_same_point and log10(start.primal_step) <= log10(end.primal_step) < SHORT_STEP


def _short(number: Decimal) -> str:
    """Write a number with three digits, as for a float if it is in a float's range."""
    return f"{float(number):.3g}" if abs(log10(number)) < 300 or not number else f"{number:.2e}"


def _of_an_optimum(rows: Sequence[Row]) -> list[str]:
    sentences = [f"SDPB reports a primal-dual optimal solution, after {len(rows):,} iterations."]
    steps = [step for row in rows for step in (row.primal_step, row.dual_step) if step.is_finite()]
    if steps and min(steps) < Decimal("1e-6"):
        sentences.append(f"It recovered from steps as short as {_short(min(steps))}.")
    return sentences


def _of_a_jam(rows: Sequence[Row], jam: Jam, fraction: float | None) -> list[str]:
    end = rows[jam.last]
    evidence = (
        f"For {jam.last - jam.first} iterations both steps shrank by the steady factor "
        f"{jam.step_ratio:.2g}, to {_short(end.primal_step)} and {_short(end.dual_step)}, while μ "
        f"stood at {_short(end.mu)} and the objectives at {_short(end.primal_objective)} and "
        f"{_short(end.dual_objective)}."
    )
    # Without the log's own γ, a growing β is the mark of the mechanism that the theorem describes.
    of_the_theorem = (1 - (fraction or _USUAL_FRACTION)) ** 4
    has_its_ratio = abs(jam.step_ratio / of_the_theorem - 1) < _SAME_RATIO
    if has_its_ratio or (fraction is None and jam.beta_ratio > 1.5):
        mechanism = (
            "That is the mark of the corrector driving a pair of tiny slacks to zero, when the "
            "steps shrink by (1 − γ)⁴ for γ = stepLengthReduction."
        )
        return [evidence, mechanism, _NO_DIGITS, _CURES]
    mechanism = "That is not the factor (1 − γ)⁴ of the usual jam, so its mechanism is another."
    return [evidence, mechanism, _NO_DIGITS, _COLD_START]


def _of_an_open_end(rows: Sequence[Row], ending: str | None) -> list[str]:
    sentences = [
        f"SDPB stopped with “{ending}” after {len(rows):,} iterations."
        if ending
        else f"The file does not say how the run ended, after {len(rows):,} iterations."
    ]
    stall = stall_in(rows) if rows else None
    if stall is None:
        return [*sentences, "Its last steps show no stall."]
    short = f"Its last {stall.length:,} steps are short, none above {_short(stall.longest)}"
    if stall.runs_away:
        growth = f"from {_short(rows[-stall.length].mu)} to {_short(rows[-1].mu)}"
        return [
            *sentences,
            f"{short}, while μ runs away, {growth}. That is a stall of another kind than a jam, "
            "in which the point would stand still. If this was a hot start, try a cold one.",
        ]
    return [
        *sentences,
        f"{short}, but they have not shrunk steadily for long enough to show a jam. Runs do "
        "recover from such steps, so let it go on, and read the log again.",
    ]
