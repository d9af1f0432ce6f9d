"""What a hunt found: its table, its smallest failure, and the command that repeats that."""

from __future__ import annotations

import functools
import inspect
import os
import shlex
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import flows
from analysis._hunt.cases import KINDS, Case, case, shape_of
from analysis._table import Table, number
from flows import InputError, Point, Problem
from flows._core.records import Record
from flows._core.storage import PathLike, check_path, replacing
from flows._directions.direction import BUILT_IN, DirectionLike
from flows._files.points import write_point
from flows._rules.choice import RULES, RuleLike

_OUTCOMES = ("optimal", "jammed", "undecided")
_FILES = ("problem.dat-s", "start.sol", "repeat.txt")


class End(NamedTuple):
    outcome: str
    iterations: int
    reason: str | None


class _Failure(NamedTuple):
    kind: str
    number: int
    rule: int
    """The position of the step rule among the hunt's rules."""
    end: End

    def size(self) -> tuple[bool, int, int]:
        """Order failures: jams first, then by the entries of X, and then the quickest to repeat."""
        n, _, is_linear = shape_of(self.number)
        return self.end.outcome != "jammed", n if is_linear else n * n, self.end.iterations


@dataclass(frozen=True, eq=False, repr=False)
class Hunt:
    """The outcomes of methods on seeded cases. Printing it shows the table.

    Finding no failure is no proof that a method has none.
    """

    settings: Record
    _ends: dict[tuple[str, int], list[End]]
    _rules: Sequence[RuleLike]
    _direction: DirectionLike
    _words: Mapping[int, str] = field(default_factory=dict)
    """By their `id`, the words by which a command line has named rules and the direction."""

    @functools.cached_property
    def rows(self) -> list[Record]:
        """For each `rule` and kind of `start`: how many runs end `optimal`, `jammed` and
        `undecided`, and the mean `iterations` of the optimal ones, or None."""
        return [self._row(rule, kind) for rule in range(len(self._rules)) for kind in KINDS]

    def _row(self, rule: int, kind: str) -> Record:
        ends = [self._ends[kind, index][rule] for index in range(self.settings["samples"])]
        lengths = [end.iterations for end in ends if end.outcome == "optimal"]
        return {
            "rule": self.settings["rules"][rule],
            "direction": self.settings["direction"],
            "start": kind,
            **{outcome: sum(end.outcome == outcome for end in ends) for outcome in _OUTCOMES},
            "iterations": statistics.fmean(lengths) if lengths else None,
        }

    @functools.cached_property
    def _failures(self) -> list[_Failure]:
        """The runs that are not optimal, with the smallest first."""
        failures = [
            _Failure(*key, rule, end)
            for key, ends in self._ends.items()
            for rule, end in enumerate(ends)
            if end.outcome != "optimal"
        ]
        return sorted(failures, key=_Failure.size)

    @functools.cached_property
    def _smallest(self) -> Case | None:
        if not self._failures:
            return None
        return case(self._failures[0].kind, self._failures[0].number, self.settings["seed"])

    @property
    def problem(self) -> Problem | None:
        """The smallest problem on which a rule jammed, or else was undecided; None if none did."""
        return self._smallest and self._smallest.problem

    @property
    def start(self) -> Point | None:
        """The start from which it did so."""
        return self._smallest and self._smallest.start

    def save(self, path: PathLike) -> list[Path]:
        """Write the smallest failure into a folder, which is made if need be.

        Returns:
            The paths of problem.dat-s, an SDPA file; of start.sol, a point as CSDP writes one; and
            of repeat.txt, which holds the command that repeats the run.
        """
        if self._smallest is None:
            raise InputError(
                f"there is no failure to save: none found in {len(self._ends):,} cases"
            )
        folder = Path(check_path(path))
        folder.mkdir(parents=True, exist_ok=True)
        problem, start, repeat = paths = [folder / name for name in _FILES]
        flows.write_sdpa(self._smallest.problem, problem)
        write_point(self._smallest.start, start)
        with replacing(repeat) as file:
            file.write(command_of(self, folder) + "\n")
        return paths

    def _table(self) -> Table:
        header = ["start", "rule", *_OUTCOMES, "iterations"]
        rows = sorted(self.rows, key=lambda row: list(KINDS).index(row["start"]))
        cells = [
            [row["start"], row["rule"], *(number(row[key]) for key in _OUTCOMES), _mean(row)]
            for row in rows
        ]
        settings = self.settings
        notes = [
            f"The direction is {settings['direction']}, with {settings['samples']:,} cases of each "
            f"kind (seed {settings['seed']}). Iterations are the mean of the optimal runs.",
            *map(self._verdict_on, range(len(self._rules))),
        ]
        if self._smallest:
            kind, index, rule, end = self._failures[0]
            n, m, is_linear = shape_of(index)
            what = f"linear program with {n} variables" if is_linear else f"{n}×{n} problem"
            notes.append(
                f"The smallest failure is a {what} and {m} constraints: from its {kind} start, "
                f"{settings['rules'][rule]} is {end.outcome} after {end.iterations} iterations."
            )
        return Table(header, cells, notes, [k for k, row in enumerate(rows) if row["jammed"]])

    def _verdict_on(self, rule: int) -> str:
        ends = [failure.end for failure in self._failures if failure.rule == rule]
        undecided = [end for end in ends if end.outcome == "undecided"]
        jams = len(ends) - len(undecided)
        found = f"{jams:,} found" if jams else "none found"
        verdict = f"Jams of {self.settings['rules'][rule]}: {found} in {len(self._ends):,} cases."
        if undecided:
            verdict += f" Undecided: {len(undecided):,}, for example: {undecided[0].reason}."
        return verdict

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def _mean(row: Record) -> str:
    return "" if row["iterations"] is None else f"{row['iterations']:.1f}"


def command_of(hunt: Hunt, folder: PathLike) -> str:
    """Write the command that repeats a hunt's smallest failure, once it is saved there."""
    position = hunt._failures[0].rule
    label, name = hunt.settings["rules"][position], hunt.settings["direction"]
    rule = label if label.partition("(")[0] in RULES else _word_for(hunt, hunt._rules[position])
    is_built_in = isinstance(hunt._direction, str) or hunt._direction is BUILT_IN.get(name)
    direction = name if is_built_in else _word_for(hunt, hunt._direction)
    problem, start, _ = (os.path.join(folder, each) for each in _FILES)
    words = ["sdpflows", "steps", direction, "--problem", problem, "--start", start, "--rule", rule]
    return shlex.join([*words, "--max-iterations", str(hunt.settings["max_iterations"])])


def _word_for(hunt: Hunt, own: object) -> str:
    """Name a user's rule or direction as a command does. Without a file, that is left to them."""
    if id(own) in hunt._words:
        return hunt._words[id(own)]
    if inspect.isfunction(own):
        is_top_level = own.__qualname__.isidentifier()
        if is_top_level and os.path.isfile(own.__code__.co_filename):
            return f"{own.__code__.co_filename}:{own.__name__}"
    return "FILE.py:NAME"
