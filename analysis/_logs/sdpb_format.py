"""The iterations in SDPB's text logs, of versions 1 to 3, and in its iterations.json.

A log is read line by line, and whatever is not SDPB's is passed over. So it may be cut off, still
growing, or mixed with a cluster's other output. Numbers are kept as decimals, since they may be far
outside the range of floats.
"""

import itertools
import json
import re
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

UNKNOWN = Decimal("NaN")


class Row(NamedTuple):
    """One iteration. "Primal" and "dual" are SDPB's, and of two primal errors, the larger."""

    iteration: int
    mu: Decimal
    primal_objective: Decimal
    dual_objective: Decimal
    gap: Decimal
    primal_error: Decimal
    dual_error: Decimal
    primal_step: Decimal
    dual_step: Decimal
    beta: Decimal


@dataclass
class LoggedRun:
    """One start of the program."""

    rows: list[Row] = field(default_factory=list)
    ending: str | None = None
    """SDPB's own words for why it stopped, if the log has them."""
    parameters: dict[str, Decimal] = field(default_factory=dict)
    """The parameters that a verdict needs, by SDPB's names, as far as the log has them."""
    is_hot: bool | None = None
    """Whether it loaded a checkpoint. It is None if the log lacks the lines that would say."""


# Each piece of a pattern can match its text in one way only, so that no line takes long to refuse.
_NUMBER = r"[-+]?(?:(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d{1,9})?|inf|nan)"
_ROW = re.compile(
    r"(?:^|[\s:\]>|])(?P<iteration>\d{1,9})\s++"
    r"(?P<time>\d++(?::\d\d:\d\d(?:\.\d++)?)?)"  # hh:mm:ss in version 1, and then seconds
    r"(?!\s++\d++\s)"  # μ is never printed as a whole number, as a batch system's counts are
    rf"(?P<numbers>(?:\s++{_NUMBER}){{9,10}})"
    r"(?P<end>\s++\d++(?:/\d*+)?|)\s*+$"  # version 1 ends with dim/stabilized
)
_HEADER = re.compile(r"\bmu\s++P-obj\s++D-obj\s++gap\b")
_BANNER = re.compile(r"SDPB started at|\d Start SDPB")  # the second from version 2.6 on
_ENDING = re.compile(
    r"-{5}(found [a-z -]{1,30} solution|\w++ exceeded|\w++ feasible jump detected"
    r"|\w++ step too small|SIGTERM signal received)"
)
FAILED_FACTORISATIONS = ("Assertion `info == 0' failed", "A was not numerically HPD")
"""The last words of version 1, and of later ones, when a matrix has rounded out of the cone."""
_CRASH = re.compile(f"({'|'.join(FAILED_FACTORISATIONS)})")
_PARAMETER = re.compile(
    r"(stepLengthReduction|dualityGapThreshold|primalErrorThreshold|dualErrorThreshold|precision)"
    rf"(?:\(actual\))?\s*+=\s*+(?:\d++\((?=\d))?({_NUMBER})"  # of 400(448), the bits in use
)
_CHECKPOINT = re.compile(r"Loading (?:binary |text )?checkpoint from")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_JSON_ROW = re.compile(r'\{\s*"iteration"\s*:')
_LONGEST_LINE = 1000
"""A longer line is no row of the table, which has about 130 characters."""

_MOST_ITERATIONS = 10**9


def runs_in(text: str) -> list[LoggedRun] | None:
    """Return the runs in a log, in order, or None if nothing in it is SDPB's."""
    return _runs_in_text(text) or _runs_in_json(text) or None


def _add(row: Row, runs: list[LoggedRun]) -> None:
    """Add a row to the last run; or if the count of iterations has begun again, to a new one."""
    if runs and runs[-1].rows[-1:] == [row]:
        return  # the line was written twice
    last = runs[-1] if runs else None
    if last is None or last.ending or (last.rows and row.iteration <= last.rows[-1].iteration):
        runs.append(LoggedRun())
    runs[-1].rows.append(row)


def _runs_in_text(text: str) -> list[LoggedRun]:
    runs: list[LoggedRun] = []
    has_two_primal_errors: bool | None = None
    for line in _COLOUR.sub("", text).splitlines(keepends=True):
        if len(line) > _LONGEST_LINE:
            continue
        if _BANNER.search(line):
            runs.append(LoggedRun(is_hot=False))
        elif _HEADER.search(line):
            has_two_primal_errors = "p-err" in line if "beta" in line else None
            runs = runs or [LoggedRun()]
        elif runs and (found := _ENDING.search(line) or _CRASH.search(line)):
            runs[-1].ending = found[1]
        elif runs and (found := _PARAMETER.search(line)):
            runs[-1].parameters[found[1]] = Decimal(found[2])
        elif runs and _CHECKPOINT.search(line):
            runs[-1].is_hot = True
        elif row := _row_of(line, has_two_primal_errors):
            _add(row, runs)
    return runs


def _row_of(line: str, has_two_primal_errors: bool | None) -> Row | None:
    """Read a line of the table, if it is one and is whole. Its header may be missing."""
    if not (found := _ROW.search(line)):
        return None
    words = found["numbers"].split()
    if ":" in found["time"]:
        has_two_primal_errors = False
    elif has_two_primal_errors is None:
        # Objectives and errors are printed with their signs, and steps are not.
        if not all(word[0] in "+-" for word in (*words[1:3], *words[4:6])):
            return None
        has_two_primal_errors = words[6][0] in "+-"
    count = 10 if has_two_primal_errors else 9
    if len(words) < count:
        return None

    mu, primal, dual, gap, *primal_errors, dual_error, primal_step, dual_step, beta = map(
        Decimal, words[:count]
    )
    if found.end("numbers") == len(line) and len(words) == count:
        beta = UNKNOWN  # the file ends here, perhaps in the middle of the number
    errors = _larger(primal_errors), dual_error
    return Row(
        int(found["iteration"]), mu, primal, dual, gap, *errors, primal_step, dual_step, beta
    )


def _larger(numbers: list[Decimal]) -> Decimal:
    return max((each for each in numbers if not each.is_nan()), default=UNKNOWN)


def _runs_in_json(text: str) -> list[LoggedRun]:
    """Read each whole object, since the list around them is closed only when SDPB stops."""
    decoder = json.JSONDecoder(parse_float=Decimal, parse_int=Decimal)
    starts = [found.start() for found in _JSON_ROW.finditer(text)]
    if not starts and text.lstrip().startswith("[") and '"P-step"' in text:
        starts = [found.start() for found in re.finditer(r"\{", text)]  # the keys were reordered
    is_empty = "".join(text[:_LONGEST_LINE].split()) in ("[", "[]")  # it stopped before a row
    runs: list[LoggedRun] = [LoggedRun()] if is_empty or '"P-obj"' in text else []
    for start, end in itertools.pairwise([*starts, len(text)]):
        try:
            stored, _ = decoder.raw_decode(text[start:end])
            primal_errors = [_decimal(stored[key]) for key in ("P-err", "p-err") if key in stored]
            first = (_decimal(stored[key]) for key in ("mu", "P-obj", "D-obj", "gap"))
            last = (_decimal(stored[key]) for key in ("D-err", "P-step", "D-step", "beta"))
            if 0 <= (iteration := _decimal(stored["iteration"])) < _MOST_ITERATIONS:
                _add(Row._make((int(iteration), *first, _larger(primal_errors), *last)), runs)
        except (ValueError, KeyError, TypeError, InvalidOperation, RecursionError):
            continue  # it is cut off, or is not an iteration
    return runs


def _decimal(value: str | Decimal | float) -> Decimal:
    number = Decimal(value)
    return UNKNOWN if number.is_nan() else number  # a signalling NaN would raise when compared


_MARKS = {
    "CSDP": r"\bCSDP \d|^Iter:\s*\d+ Ap:",
    "SDPA": r"\bSDPA(-\w+)? start|\bthetaP\s+thetaD\b|^phase\.value",
    "MOSEK": r"\bMOSEK\b|\bITE\s+PFEAS\s+DFEAS\b",
    "SCS": r"\bSCS v\d|Splitting Conic Solver|\bpri res\s*\|\s*dua res\b",
    "Clarabel": r"\bClarabel\b|\biter\s+pcost\s+dcost\s+gap\s+pres\s+dres\s+k/t\s+μ",
    "ECOS": r"\bECOS \d",
    "SeDuMi": r"\bSeDuMi\b",
    "SDPT3": r"\bSDPT3\b|\bit\s+pstep\s+dstep\s+pinfeas\b",
    "DSDP": r"\bDSDP\b|\bPP Objective\s+DD Objective\b",
    "COSMO": r"\bCOSMO v\d",
    "Hypatia": r"\bHypatia\b|\biter\s+p_obj\s+d_obj\s+\|",
    "CVXOPT": r"\bpcost\s+dcost\s+gap\s+pres\s+dres\b",
}
"""A banner or the head of a table. CVXOPT comes last, since others have copied its columns."""


def solver_of(text: str) -> str | None:
    """Name the solver that wrote a log, if it is one of the usual ones."""
    return next((name for name, mark in _MARKS.items() if re.search(mark, text, re.M)), None)
