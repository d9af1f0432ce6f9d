"""`sdpflows diagnose`."""

from argparse import Namespace

import analysis
from analysis._cli import inputs
from analysis._cli.options import DIRECTION, Command, Parser
from analysis._cli.terminal import print_result, print_written, progress_bar
from analysis._reports.diagnosis import DIAGNOSIS_EXPORTS
from flows._internal import LONG_STEP, SOLVERS


def diagnose(options: Namespace) -> None:
    paths = inputs.outputs(options, DIAGNOSIS_EXPORTS)
    problem = inputs.named_problem(options.problem)
    with progress_bar("diagnose") as progress:
        found = analysis.diagnose(
            problem,
            direction=inputs.direction(options.direction),
            progress=progress,
            **inputs.given(options, "like", "start", "step_fraction", "centering", "budget"),
        )
    print_result(options.json, [found.summary()], found)
    for path in paths:
        found.save(path)
    print_written(paths, options.json)


def _options(sub: Parser) -> None:
    sub.add_argument("problem", metavar="FILE", help="an SDPA file, or the name nt-jam")
    sub.add_argument(
        "--like",
        choices=[*SOLVERS, LONG_STEP],
        type=str.lower,
        help="whose steps to take (default csdp)",
    )
    sub.add_argument("--direction", default="hkm", metavar="D", help=f"{DIRECTION} (default hkm)")
    sub.add_argument("--start", metavar="FILE", help="a CSDP solution or an SDPA initial point")
    sub.add_argument("--step-fraction", type=float, metavar="L", help="default: the rule's own")
    sub.add_argument("--budget", type=float, metavar="SECONDS", help="default 25")
    sub.shared("--centering", "--json")
    sub.writes("a page (.html), the summary (.json) or the picture (.png, .svg, .pdf)")


DIAGNOSE = Command(
    diagnose,
    _options,
    "say whether rounding, the method or the problem stops a solver",
    ["hinf2.dat-s -o report.html", "mine.dat-s --like long-step --direction nt --start mine.sol"],
)
