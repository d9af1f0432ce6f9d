"""From the words of a command line to a command and its options."""

import argparse
import re
from collections.abc import Sequence

import flows
from analysis._cli import basin, diagnose, explore, hunt, log, portrait, proofs, runs, studies
from analysis._cli.options import Parser

COMMANDS = (
    runs.FLOW,
    runs.STEPS,
    portrait.PORTRAIT,
    explore.EXPLORE,
    studies.COMPARE,
    basin.BASIN,
    hunt.HUNT,
    diagnose.DIAGNOSE,
    log.LOG,
    proofs.PROVE,
    proofs.CHECK,
    studies.VERIFY,
    studies.REPRODUCE,
)
_LISTS = (
    "--start",
    "--window",
    "--size",
    "--centering",
    "--step-fraction",
    "--step-fractions",
    "--u",
    "--fixed",
    "--plane",
)
"""Options whose numbers may also come as separate words."""
_NUMBERS = re.compile(r"[-−+\d.,eE()\[\] ]*\d[-−+\d.,eE()\[\] ]*")
_NEGATIVE = re.compile(r"-(\d|\.\d|inf|nan)", re.I)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    return _parser().parse_args(_with_numbers_joined(argv))


def _with_numbers_joined(argv: Sequence[str]) -> list[str]:
    """`--start -1 2 0` becomes `--start=-1 2 0`, as one word.

    argparse takes "-1e-3" and "-1,2,0" for options, unless they are joined to their own.
    """
    words: list[str] = []
    for word in map(_with_plain_minus, argv):
        previous = words[-1] if words else ""
        flag, has_value, _ = previous.partition("=")
        continues_list = flag in _LISTS and _NUMBERS.fullmatch(word) and not word.startswith("--")
        if continues_list and has_value:
            words[-1] += f" {word}"
        elif flag.startswith("--") and not has_value and (continues_list or _NEGATIVE.match(word)):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _with_plain_minus(word: str) -> str:
    """Numbers that are copied from a paper have the sign −."""
    value = word.partition("=")[2] if word.startswith("--") else word
    return word.replace("−", "-") if _NUMBERS.fullmatch(value) else word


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
