"""The parser's conventions, and the options that several commands share."""

import argparse
import contextlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

import flows
from flows._core.records import Record
from flows._directions.direction import BUILT_IN
from flows._rules.choice import RULES


def whole_number(text: str) -> int:
    """Read a whole number, which may be written as 1e4."""
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}")


DIRECTION = f"{', '.join(BUILT_IN)}, or FILE.py:NAME for your own"
RULE = f"{', '.join(RULES)}, one with parameters as in 'sdpb(step_fraction=0.9)', or FILE.py:NAME"
FLAG: Record = {"action": "store_true", "default": None}
OPTIONS: dict[str, Record] = {
    "--start": {
        "action": "append",
        "metavar": "X,Y,U",
        "help": "x,y,u, or with --problem a point's file or a saved run; repeatable",
    },
    "--starts": {
        "metavar": "FILE",
        "help": "a table of starts with columns x, y, u; a .npy file; or - for standard input",
    },
    "--problem": {
        "metavar": "FILE",
        "help": "an SDPA file, or nt-jam, lp-jam or hot-start, in place of the 2x2 example",
    },
    "--distance": {
        "type": float,
        "metavar": "D",
        "help": "with --problem, start this far from the central path, in [0, 1)",
    },
    "--seed": {"type": whole_number, "metavar": "N", "help": "of the random starts (default 0)"},
    "--rule": {"metavar": "RULE", "help": f"the step rule: {RULE} (default long-step)"},
    "--step-fraction": {
        "action": "append",
        "metavar": "L[,L...]",
        "help": "lambda, in (0, 1) (default 0.9, or the rule's own)",
    },
    "--centering": {
        "type": float,
        "metavar": "SIGMA",
        "help": "aim at XZ = sigma mu I (default 0)",
    },
    "--separate-steps": FLAG | {"help": "let the primal and the dual each take their own step"},
    "--gap-tol": {
        "type": float,
        "metavar": "TOL",
        "help": "the gap that counts as optimal (default 1e-10; with --problem 1e-7, relative)",
    },
    "--max-iterations": {
        "type": whole_number,
        "metavar": "N",
        "help": "default 200000; with --problem 2000",
    },
    "--t-end": {
        "type": float,
        "metavar": "T",
        "help": "stop flows at this time; `flow` goes back to a negative one",
    },
    "--digits": {"type": whole_number, "metavar": "N", "help": "run the map with N decimal digits"},
    "--window": {"metavar": "L,R,B,T", "help": "left, right, bottom and top of the picture"},
    "--width": {"type": float, "metavar": "INCHES", "help": "of the picture"},
    "--dpi": {"type": float, "metavar": "N", "help": "of the picture (default 140)"},
    "--title": {"metavar": "TEXT", "help": "of the picture or the page; '' leaves titles out"},
    "--json": {"action": "store_true", "help": "print one JSON object a line"},
}
PRINTING = ("--width", "--dpi", "--title")
OF_MAPS = ("--separate-steps", "--gap-tol", "--max-iterations", "--digits")
STARTS = ("--start", "--problem", "--distance", "--seed")


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would be broken by tomorrow's new option.
        super().__init__(
            **options, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise flows.InputError(f"{message}; see `{self.prog} --help`")

    def add_argument(self, *flags: str, **options: Any) -> argparse.Action:
        action = super().add_argument(*flags, **options)
        if flags[0] == "--view":
            self.also_named(action, "--coordinates", options)
        if flags[0] == "--rule":
            self.also_named(action, "--like", options | {"choices": _AnyRule(RULES)})
        if flags[0] == "--step-fraction" and options.get("action") == "append":
            self.also_named(action, "--step-fractions", options)
        return action

    def also_named(self, action: argparse.Action, flag: str, options: Record) -> None:
        """Accept an option under the name of its argument in the library. Help does not show it."""
        hidden: Record = options | {"dest": action.dest, "help": argparse.SUPPRESS}
        super().add_argument(flag, **hidden)

    def shared(self, *names: str) -> None:
        for name in names:
            self.add_argument(name, **OPTIONS[name])

    def value(
        self, flag: str, metavar: str, help: str, kind: Callable[[str], object] = str
    ) -> None:
        """Add an option that takes one value, which `kind` reads."""
        self.add_argument(flag, type=kind, metavar=metavar, help=help)

    def count(self, flag: str, help: str) -> None:
        """Add an option that takes a whole number."""
        self.value(flag, "N", help, whole_number)

    def writes(self, what: str) -> None:
        options: Record = {"action": "append", "metavar": "FILE"}
        output = self.add_argument("-o", "--output", **options, help=f"{what}; may be repeated")
        self.also_named(output, "--save", options)


class _AnyRule(list[str]):
    """The choices of `--like`: it lists the built-in rules, and takes whatever `--rule` does."""

    def __contains__(self, word: object) -> bool:
        return True


class _Once(argparse.Action):
    """Stores a value, and refuses a second one, which would silently replace it."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        options: argparse.Namespace,
        value: object,
        flag: str | None = None,
    ) -> None:
        given = vars(options).setdefault("given", {})
        if flag and given.setdefault(self.dest, value) != value:
            parser.error(f"{flag} is given twice, and takes one value")
        setattr(options, self.dest, value)


class Command(NamedTuple):
    run: Callable[[argparse.Namespace], int | None]
    """The function of the command's name, which returns the exit status if that is not 0."""
    declare: Callable[[Parser], None]
    summary: str
    examples: Sequence[str]
