"""From the runs in a log to a verdict on the last of them: its outcome, its cause, and advice.

benchmarks/logs.py compares the causes with the true ones, and tries each piece of advice on SDPB.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from analysis._logs.evidence import (
    SHORT_STEP,
    Columns,
    Infeasible,
    Jam,
    Spoilt,
    first_spoilt,
    infeasible_side,
    last_jam,
    log10,
    stall_in,
)
from analysis._logs.sdpb_format import FAILED_FACTORISATIONS, LoggedRun, Row
from flows import Outcome

_OPTIMAL = "found primal-dual optimal solution"
_AS_ASKED = (
    "found primal feasible solution",
    "found dual feasible solution",
    "primal feasible jump detected",
    "dual feasible jump detected",
)
"""A run ends so only if an option has told it to."""
_BLEW_UP = "maxComplementarity exceeded"
_BREAKDOWNS = (_BLEW_UP, *FAILED_FACTORISATIONS)

_USUAL_FRACTION = Decimal("0.7")
_SAME_RATIO = 0.1
"""A measured ratio of steps is taken for the theorem's if it is within this relative error."""

_BITS_PER_DECADE, _SPARE_BITS = 2 * math.log2(10), 200
"""Reaching μ takes twice its digits, as the Schur complement's condition grows like 1/μ². The spare
ones are for the start at 1e20 and for the data."""

_WORTH_KEEPING = -5
"""The logarithm of a gap and of errors that a user might settle for."""

_SAME_POINT = 0.05
"""Two rows show the same point within so many decades, since they have two or three digits."""


class LogVerdict(NamedTuple):
    outcome: Outcome
    cause: str
    reason: str
    step_ratio: float | None
    table: Columns
    """The rows of the last run, after those of any runs that it continues from a checkpoint."""


@np.errstate(all="ignore")  # a log may hold zeros, infinities and NaN
def judge(runs: Sequence[LoggedRun]) -> LogVerdict:
    """Judge the last run that has got anywhere. Earlier ones count only if it continues them."""
    begun = [run for run in runs if run.rows or run.ending]
    if not begun:
        reason = "The log has no whole iteration yet."
        return LogVerdict(Outcome.UNDECIDED, "undecided", reason, None, Columns([], {}))
    first = len(begun) - 1
    while first > 0 and _continues(begun[first - 1].rows, begun[first].rows):
        first -= 1
    last = begun[-1]
    table = Columns([row for run in begun[first:] for row in run.rows], last.parameters)
    verdict = _judged(table, last.ending, begun[first].is_hot)

    sentences = [verdict.reason]
    if first:
        jams = sum(map(_ends_in_a_jam, begun[:first]))
        sentences.append(
            f"This is the last of {len(begun)} runs in the file"
            + (f"; {jams} before it jammed." if jams else ".")
        )
    if runs[-1] is not last:
        sentences.append(
            "A later run begins in the file, and has no iteration: it has crashed, or is still "
            "starting. This verdict is not about that one."
        )
    return verdict._replace(reason=" ".join(sentences))


def _continues(earlier: Sequence[Row], later: Sequence[Row]) -> bool:
    """Say whether a run takes up a stalled one: from the same point, with steps as short."""
    if not earlier or not later:
        return False
    end, start = earlier[-1], later[0]
    columns = ("mu", "primal_objective", "dual_objective")
    pairs = [(getattr(end, name), getattr(start, name)) for name in columns]
    is_same_point = all(a == b or abs(log10(a) - log10(b)) < _SAME_POINT for a, b in pairs)
    return is_same_point and log10(start.primal_step) <= log10(end.primal_step) < SHORT_STEP


def _ends_in_a_jam(run: LoggedRun) -> bool:
    table = Columns(run.rows, run.parameters)
    return _judged(table, run.ending, run.is_hot).outcome is Outcome.JAMMED


def _judged(table: Columns, ending: str | None, is_hot: bool | None) -> LogVerdict:
    """Find what keeps a run from its optimum now, or else what has cost it iterations."""
    count = len(table.rows)
    outcome = Outcome.OPTIMAL if ending == _OPTIMAL else Outcome.UNDECIDED
    opening = (
        f"SDPB stopped with “{ending}” after {count:,} iterations."
        if ending
        else f"The file does not say how the run ended, after {count:,} iterations."
    )

    def because(cause: str, *sentences: str) -> LogVerdict:
        return LogVerdict(outcome, cause, " ".join([opening, *sentences]), None, table)

    is_done = ending == _OPTIMAL or ending in _AS_ASKED
    if not count:
        return because("none" if is_done else "undecided")
    # Steps that shrink after rounding has taken over are no jam of the method.
    spoilt = first_spoilt(table)
    jam = last_jam(table, before=spoilt.position if spoilt else count)

    if not is_done and (infeasible := infeasible_side(table)):
        return because("problem", *_of_an_infeasible_side(table, infeasible))
    if not is_done and spoilt and (spoilt.has_harmed or ending in _BREAKDOWNS):
        lost = _of_a_past_jam(table, jam, is_hot) if jam else ()
        return because("rounding", *_of_rounding(table, spoilt), *lost)
    if jam and jam.left_at is None and not is_done:
        reason = " ".join([*_of_a_jam(table, jam), *_cures(table, jam, is_hot)])
        return LogVerdict(Outcome.JAMMED, "method", reason, jam.step_ratio, table)
    if jam:
        return because("method", *_of_a_past_jam(table, jam, is_hot))
    if is_done:
        return because("none", *_of_a_recovery(table))
    if table.shortfall()[-1] < 0:
        whose = "its" if table.has_own_thresholds else "the usual"
        return because("none", f"Its gap and its errors are below {whose} thresholds.")
    return because("undecided", *_of_an_open_end(table, ending, is_hot))


def _short(number: Decimal) -> str:
    """Write a number with three digits, as for a float if it is in a float's range."""
    return f"{float(number):.3g}" if abs(log10(number)) < 300 or not number else f"{number:.2e}"


def _step(length: Decimal) -> str:
    """Write a step. Versions 2 and 3 print doubles, in which the shortest are 0."""
    return _short(length) if length else "less than 1e-308"


def _of_a_recovery(table: Columns) -> list[str]:
    steps = (step for row in table.rows for step in (row.primal_step, row.dual_step))
    shortest = min((step for step in steps if step.is_finite()), default=Decimal(1))
    is_notable = shortest < Decimal("1e-6")
    return [f"It recovered from steps as short as {_step(shortest)}."] * is_notable


def _of_a_jam(table: Columns, jam: Jam) -> list[str]:
    end = table.rows[jam.last]
    evidence = (
        f"For {jam.last - jam.first} iterations both steps shrank by the steady factor "
        f"{jam.step_ratio:.2g}, to {_short(end.primal_step)} and {_short(end.dual_step)}, while μ "
        f"stood at {_short(end.mu)} and the objectives at {_short(end.primal_objective)} and "
        f"{_short(end.dual_objective)}."
    )
    if _is_the_usual_jam(table, jam):
        return [
            evidence,
            "That suggests that the corrector is driving a pair of tiny slacks to zero, since the "
            "steps then shrink by (1 − γ)⁴, for γ = stepLengthReduction.",
        ]
    return [evidence, "The usual jam has the factor (1 − γ)⁴, so this one has another mechanism."]


def _fraction(table: Columns) -> float:
    return float(table.parameters.get("stepLengthReduction", _USUAL_FRACTION))


def _is_the_usual_jam(table: Columns, jam: Jam) -> bool:
    """Compare the jam with the theorem's. Without the log's own γ, a growing β is its mark."""
    fraction = _fraction(table)
    if 0 < fraction < 1 and abs(jam.step_ratio / (1 - fraction) ** 4 - 1) < _SAME_RATIO:
        return True
    return "stepLengthReduction" not in table.parameters and jam.beta_ratio > 1.5


def _cures(table: Columns, jam: Jam, is_hot: bool | None) -> list[str]:
    cold = "start afresh without the checkpoint"
    stop = "From version 2.5 on, --minPrimalStep and --minDualStep stop such a run early."
    if not _is_the_usual_jam(table, jam):
        untried = "No cure and no waiting time have been measured for it"
        return [f"{untried}." if is_hot is False else f"{untried}, but you can {cold}.", stop]

    # The collapsing slacks lose a bit in ln 2/ln(1/(1 − γ)) steps, and the factor is (1 − γ)⁴.
    per_bit = 4 * math.log(2) / -math.log(jam.step_ratio)
    waiting = f"about {per_bit:.2g} iterations for each bit"
    if bits := _bits(table):
        waiting += f", or {round(per_bit * bits, -1):,.0f} in all at these {bits:,} bits"
    return [
        _restart(is_hot),
        "Do not raise --precision, which makes the stall longer.",
        f"Left alone it usually ends by itself. A first guess is {waiting}; but runs have taken "
        "from a third to five times that, and some break down instead.",
        stop,
    ]


def _bits(table: Columns) -> int:
    """Return the run's precision, or 0 if the log does not have it."""
    bits = float(table.parameters.get("precision", 0))
    return int(bits) if 0 < bits < math.inf else 0


def _restart(is_hot: bool | None) -> str:
    if is_hot is False:
        return "Run it again with --infeasibleCenteringParameter=0."
    return (
        "Repeat the hot start with --infeasibleCenteringParameter=0, or start afresh without the "
        "checkpoint."
    )


def _of_a_past_jam(table: Columns, jam: Jam, is_hot: bool | None) -> list[str]:
    iterations = table.counts.cumsum()
    first, last = iterations[jam.first], iterations[-1 if jam.left_at is None else jam.left_at]
    lost = f"Iterations {first:,} to {last:,} were lost in a jam, which it has since left."
    if not _is_the_usual_jam(table, jam):
        return [lost, *_of_a_jam(table, jam)]
    avoiding = "--infeasibleCenteringParameter=0" + " or a cold start" * (is_hot is not False)
    longer = f"More precision makes such a stall longer, and {avoiding} has avoided it."
    return [lost, *_of_a_jam(table, jam), longer]


def _of_rounding(table: Columns, spoilt: Spoilt) -> list[str]:
    iterations, row = table.counts.cumsum(), table.rows[spoilt.position]
    error = _short(getattr(row, f"{spoilt.side}_error"))
    decades = -min((each for each in table.thresholds.values() if math.isfinite(each)), default=0)
    bits = max(2 * _bits(table), _BITS_PER_DECADE * decades + _SPARE_BITS)
    enough = f"{64 * math.ceil(bits / 64)}" if _bits(table) else "at least twice what it is"
    sentences = [
        f"At iteration {iterations[spoilt.position]:,}, with μ = {_short(row.mu)}, the "
        f"{spoilt.side} error was {error}. Exact steps would have left far less, so the run has "
        "reached the floor of its precision, and more iterations are unlikely to help.",
        f"Start afresh, and raise --precision to {enough}.",
    ]
    worst = np.max([table.logs[column] for column in table.thresholds], axis=0)
    best = int(np.nan_to_num(worst, nan=np.inf).argmin())
    if -math.inf < worst[best] < _WORTH_KEEPING:
        sentences.append(
            "Or loosen the thresholds of the gap and the errors to "
            f"1e{math.ceil(worst[best]) + 1}, which it met by iteration {iterations[best]:,}."
        )
    return sentences


def _of_an_infeasible_side(table: Columns, infeasible: Infeasible) -> list[str]:
    side, row = infeasible.side, table.rows[infeasible.position]
    other = "primal" if side == "dual" else "dual"
    objective, error = getattr(row, f"{other}_objective"), getattr(row, f"{side}_error")
    return [
        f"The {other} objective has run off to {_short(objective)}, while the {side} error has "
        f"stayed, at {_short(error)}. So SDPB's {side} problem seems to be infeasible: any "
        "feasible point of it would be enormous.",
        "More iterations or precision will not change that. If you expected a solution, check the "
        "constraints, their signs and their normalisation.",
    ]


def _of_an_open_end(table: Columns, ending: str | None, is_hot: bool | None) -> list[str]:
    rows, stall = table.rows, stall_in(table)
    if ending == _BLEW_UP or (stall and stall.runs_away):
        least = rows[int(np.nan_to_num(table.logs["mu"], nan=np.inf).argmin())]
        cold = {True: ["Try a cold start."], None: ["If this was a hot start, try a cold one."]}
        return [
            f"Its μ runs away, from {_short(least.mu)} to {_short(rows[-1].mu)}.",
            "That is no jam, in which the point would stand still, and the log does not show why.",
            *cold.get(is_hot, ()),
        ]
    if ending in FAILED_FACTORISATIONS:
        return ["Too few bits can cause that, and so can dependent constraints or infeasibility."]
    if stall:
        return [
            f"Its last {stall.length:,} steps are short, but they have not shrunk steadily for "
            "long enough to show a jam. Some runs recover from such steps, and some that have too "
            "few bits do not. A longer log would tell more."
        ]
    return ["It has not met its thresholds, and nothing in it shows yet whether it will."]
