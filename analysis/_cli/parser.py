"""The commands, their options and their help."""

import argparse
import contextlib
import re
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import flows
from analysis._cli import basin, runs, studies
from analysis._geometry.planes import PLANES
from flows._internal import BUILT_IN, Record


def _count(text: str) -> int:
    """A whole number, also one written as 1e4."""
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}")


_DIRECTION = f"{', '.join(BUILT_IN)}, or FILE.py:NAME for your own"
_FLAG: Record = {"action": "store_true", "default": None}
_OPTIONS: dict[str, Record] = {
    "--start": {
        "action": "append",
        "metavar": "X,Y,U",
        "help": "a start on the example, or with --problem a file that holds one; may be repeated",
    },
    "--starts": {
        "metavar": "FILE",
        "help": "a table of starts with columns x, y, u; a .npy file; or - for standard input",
    },
    "--problem": {"metavar": "FILE", "help": "an SDPA file, in place of the 2x2 example"},
    "--distance": {
        "type": float,
        "metavar": "D",
        "help": "with --problem, start this far from the central path, in [0, 1)",
    },
    "--seed": {"type": _count, "metavar": "N", "help": "of the random starts (default 0)"},
    "--step-fraction": {
        "action": "append",
        "metavar": "L[,L...]",
        "help": "lambda, in (0, 1) (default 0.9)",
    },
    "--centering": {
        "type": float,
        "metavar": "SIGMA",
        "help": "aim at XZ = sigma mu I (default 0)",
    },
    "--separate-steps": _FLAG | {"help": "let the primal and the dual each take their own step"},
    "--gap-tol": {
        "type": float,
        "metavar": "TOL",
        "help": "the gap that counts as optimal (default 1e-10; with --problem 1e-7, relative)",
    },
    "--max-iterations": {
        "type": _count,
        "metavar": "N",
        "help": "default 200000; with --problem 2000",
    },
    "--digits": {"type": _count, "metavar": "N", "help": "run the map with N decimal digits"},
    "--window": {"metavar": "L,R,B,T", "help": "left, right, bottom and top of the picture"},
    "--json": {"action": "store_true", "help": "print one JSON object a line"},
}
_STARTS = ("--start", "--problem", "--distance", "--seed")
_LISTS = ("--start", "--window", "--size", "--step-fraction", "--u")
"""Options whose numbers may also come as separate words."""
_NUMBERS = re.compile(r"[-−+\d.,eE()\[\] ]*\d[-−+\d.,eE()\[\] ]*")
_NEGATIVE = re.compile(r"-(\d|\.\d|inf|nan)", re.I)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would be broken by tomorrow's new option.
        super().__init__(
            **options, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise flows.InputError(f"{message}; see `{self.prog} --help`")

    def shared(self, *names: str) -> None:
        for name in names:
            self.add_argument(name, **_OPTIONS[name])

    def writes(self, what: str) -> None:
        self.add_argument(
            "-o", "--output", action="append", metavar="FILE", help=f"{what}; may be repeated"
        )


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


def _parser() -> _Parser:
    parser = _Parser(
        prog="sdpflows",
        description="Search directions of semidefinite programming as flows and long-step maps.\n"
        "A jam is a result (exit 0). Bad input is exit 2.",
        epilog=_examples(
            "flow aho --start 0.25,4.04,-0.5", "compare --start 2,3,0", "reproduce -o gallery"
        ),
    )
    parser.add_argument("--version", action="version", version=f"sdpflows {flows.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(
        run: Callable[[argparse.Namespace], int | None], summary: str, *examples: str
    ) -> _Parser:
        name = run.__name__
        sub = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_examples(*(f"{name} {each}".strip() for each in examples)),
        )
        sub.set_defaults(command=run)
        return sub

    _flow(
        command(
            runs.flow,
            "follow a direction's continuous trajectory",
            "aho --start 0.25,4.04,-0.5",
            "nt --starts starts.csv --json",
            "hkm --problem truss1.dat-s -o run.csv",
        )
    )
    _steps(
        command(
            runs.steps,
            "run a direction's long-step map",
            "nt --start 0.25,4.04,-0.5 --step-fraction 0.99",
            "hkm --start 2,3,0 --centering 0.1",
            "hkm --problem truss1.dat-s --digits 60",
        )
    )
    _portrait(
        command(
            studies.portrait,
            "draw a field on the example, with runs over it",
            "aho --u -0.5 -o aho.pdf",
            "hkm nt --start 0.5,3.2,-0.7 --view polar",
            "hkm aho nt --start 0.5,3.2,-0.7 --view slack",
        )
    )
    _compare(
        command(
            studies.compare,
            "run several directions from one start, as flows and maps",
            "--start 2,3,0 --step-fraction 0.5,0.9",
            "hkm nt --problem truss1.dat-s -o report.html -o table.tex",
        )
    )
    _basin(
        command(
            basin.basin,
            "sweep many starts: a slice of the example, or a sample for each step fraction",
            "aho --u -0.5 --size 1000 -o aho.png -o aho.npz",
            "--load aho.npz --color gap -o gap.png",
            "hkm aho nt --sweep --step-fraction 0.5,0.9,0.99",
            "hkm --problem truss1.dat-s --samples 20",
        )
    )

    sub = command(
        studies.verify,
        "check the paper claim by claim (exit 1 if a check fails)",
        "",
        "--json --samples 500",
    )
    sub.add_argument(
        "--samples", type=_count, metavar="N", help="cases for each claim (default 100)"
    )
    sub.shared("--seed", "--json")

    sub = command(
        studies.reproduce,
        "draw the gallery and write report.html",
        "-o gallery",
        "-o gallery --format pdf",
    )
    sub.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        default="figures",
        help="the folder to write (default figures)",
    )
    sub.add_argument(
        "--format",
        choices=("png", "svg", "pdf"),
        default="png",
        type=str.lower,
        help="of the pictures (default png)",
    )
    return parser


def _flow(sub: _Parser) -> None:
    sub.add_argument("direction", help=_DIRECTION)
    sub.shared(*_STARTS, "--starts", "--centering", "--gap-tol")
    sub.add_argument("--backend", metavar="NAME", help="scipy (default) or diffrax")
    sub.add_argument(
        "--solver",
        metavar="NAME",
        help="DOP853, LSODA, Radau, BDF; Dopri8, Tsit5, Kvaerno5 (default: by stiffness)",
    )
    sub.add_argument(
        "--rtol",
        type=float,
        metavar="TOL",
        help="relative error of a step (default 1e-11; with --problem 1e-9)",
    )
    sub.add_argument("--clock", metavar="NAME", help="t (default), or the rescaled tau")
    sub.add_argument("--t-end", type=float, metavar="T", help="stop at this time")
    sub.add_argument(
        "--boundary-tol",
        type=float,
        metavar="TOL",
        help="count a slack this small as contact (default 0)",
    )
    sub.add_argument("--max-steps", type=_count, metavar="N", help="default 10000")
    sub.shared("--json")
    sub.writes("the trajectory, or with --starts the ends, as .csv or .json")


def _steps(sub: _Parser) -> None:
    sub.add_argument("direction", help=_DIRECTION)
    sub.add_argument(
        "--step-fraction", type=float, metavar="L", help=_OPTIONS["--step-fraction"]["help"]
    )
    sub.shared(
        *_STARTS,
        "--starts",
        "--centering",
        "--separate-steps",
        "--gap-tol",
        "--max-iterations",
        "--digits",
        "--json",
    )
    sub.writes("the iterates, or with --starts the ends, as .csv or .json")


def _portrait(sub: _Parser) -> None:
    sub.add_argument("directions", nargs="+", metavar="direction", help=_DIRECTION)
    sub.add_argument(
        "--u", type=float, help="where to draw the field (default: the first start's u, or -0.5)"
    )
    sub.add_argument(
        "--start", action="append", metavar="X,Y,U", help="draw the runs from here; may be repeated"
    )
    sub.add_argument(
        "--view",
        choices=("xy", "polar", "3d", "slack"),
        default="xy",
        type=str.lower,
        help="polar is (r, theta); slack is log(xy - 1) against time",
    )
    sub.add_argument(
        "--show",
        choices=("flow", "steps", "both"),
        default="both",
        help="which runs to draw (default both)",
    )
    sub.shared("--starts", "--step-fraction", "--centering", "--window")
    sub.writes("a .png, .svg or .pdf (default portrait.png)")


def _compare(sub: _Parser) -> None:
    sub.add_argument(
        "directions",
        nargs="*",
        metavar="direction",
        help=f"{_DIRECTION} (default: the first four, from 0.25,4.04,-0.5)",
    )
    sub.shared(
        *_STARTS,
        "--step-fraction",
        "--centering",
        "--separate-steps",
        "--gap-tol",
        "--digits",
        "--json",
    )
    sub.writes("the table (.csv, .json, .tex), the figure (.png, .svg, .pdf) or both (.html)")


def _basin(sub: _Parser) -> None:
    sub.add_argument("directions", nargs="*", metavar="direction", help=_DIRECTION)
    sub.add_argument(
        "--step-fraction",
        action="append",
        metavar="L[,L...]",
        help="run the map with this lambda; without it a slice runs the flow",
    )
    sub.add_argument("--plane", choices=PLANES, help="the slice (default theta-slack)")
    sub.add_argument("--u", type=float, help="the fixed u of a slice (default -0.75)")
    sub.add_argument(
        "--log-slack",
        type=float,
        metavar="E",
        help="the fixed log10(xy - 1) of theta-u (default -1)",
    )
    sub.add_argument(
        "--size", metavar="N[,M]", help="starts along each side of a slice (default 400)"
    )
    sub.add_argument(
        "--color",
        choices=("outcome", "gap", "iterations"),
        help="default: the gap if nearly all jam, else the outcome",
    )
    sub.add_argument("--no-overlays", **_FLAG, help="leave out the regions of the theorems")
    sub.add_argument(
        "--sweep",
        **_FLAG,
        help=(
            "a sample for each lambda (default 0.5,0.9,0.99); implied by --problem, "
            "--samples, or several directions or lambdas"
        ),
    )
    sub.add_argument(
        "--samples",
        type=_count,
        metavar="N",
        help="starts in the sample (default 20000; with --problem 8)",
    )
    sub.shared(
        "--window",
        "--problem",
        "--distance",
        "--seed",
        "--centering",
        "--separate-steps",
        "--gap-tol",
        "--max-iterations",
        "--json",
    )
    sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    sub.add_argument("--load", metavar="FILE", help="draw a saved .npz again")
    sub.writes("a picture (.png, .svg, .pdf; for a slice, default basin.png) or the results (.npz)")
