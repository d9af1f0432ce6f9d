"""From the words of a command line to a command and its options."""

import argparse
import re
from collections.abc import Sequence

import flows
from analysis._cli import basin, diagnose, explore, portrait, proofs, runs, studies
from analysis._cli.options import Parser

COMMANDS = (
    runs.FLOW,
    runs.STEPS,
    portrait.PORTRAIT,
    explore.EXPLORE,
    studies.COMPARE,
    basin.BASIN,
    diagnose.DIAGNOSE,
    proofs.PROVE,
    proofs.CHECK,
    studies.VERIFY,
    studies.REPRODUCE,
)
_LISTS = ("--start", "--window", "--size", "--step-fraction", "--u", "--fixed", "--plane")
"""Options whose numbers may also come as separate words."""
_NUMBERS = re.compile(r"[-−+\d.,eE()\[\] ]*\d[-−+\d.,eE()\[\] ]*")
_NEGATIVE = re.compile(r"-(\d|\.\d|inf|nan)", re.I)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    words: list[str] = []
    for word in argv:
        flag, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
        numeric = _NUMBERS.fullmatch(value)
        word = flag + equals + value.replace("−", "-") if numeric else word
        last, joined, _ = words[-1].partition("=") if words else ("", "", "")
        if numeric and not flag and last in _LISTS and joined:
            words[-1] += f" {word}"
        # argparse takes "-1e-3" and "-1,2,0" for options, unless they are joined to their own.
        elif (
            last.startswith("--")
            and not joined
            and (_NEGATIVE.match(word) or (last in _LISTS and numeric and not flag))
        ):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return _parser().parse_args(words)


def _examples(*lines: str) -> str:
    return "\n  sdpflows ".join(["examples:", *lines])


def _parser() -> Parser:
    parser = Parser(
        prog="sdpflows",
        description="Search directions of semidefinite programming as flows and long-step maps.\n"
        "A jam is a result (exit 0). Bad input is exit 2.",
        epilog=_examples(
            "flow aho --start 0.25,4.04,-0.5", "compare --start 2,3,0", "reproduce -o gallery"
        ),
    )
    parser.add_argument("--version", action="version", version=f"sdpflows {flows.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    for run, declare, summary, examples in COMMANDS:
        name = run.__name__
        sub = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_examples(*(f"{name} {each}".strip() for each in examples)),
        )
        sub.set_defaults(command=run)
        declare(sub)
    return parser
