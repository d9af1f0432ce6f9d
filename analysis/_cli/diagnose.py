"""`sdpflows diagnose`."""

from argparse import Namespace

import analysis
from analysis._cli import inputs
from analysis._cli.options import DIRECTION, PRINTING, RULE, Command, Parser
from analysis._cli.terminal import print_result, print_written, progress_bar
from analysis._diagnosis.result import DIAGNOSIS_EXPORTS


def diagnose(options: Namespace) -> None:
    paths = inputs.outputs(options, DIAGNOSIS_EXPORTS)
    printing = inputs.printing(options, paths)
    problem = _problem_or_model(options.problem)
    with progress_bar("diagnose") as progress:
        found = analysis.diagnose(
            problem,
            direction=inputs.direction(options.direction),
            progress=progress,
            **inputs.given(
                options, "rule", "start", "step_fraction", "centering", "budget", "solvers"
            ),
        )
    print_result(options.json, [found.summary()], found)
    for path in paths:
        found.save(path, **printing[path]._asdict())
    print_written(paths, options.json)


def _problem_or_model(word: str) -> object:
    """Return a named problem, or the model that FILE.py:NAME is or returns."""
    defined = inputs.defined_in_file(word)
    if defined is None:
        return inputs.named_problem(word)
    return defined() if callable(defined) else defined


def _options(sub: Parser) -> None:
    sub.add_argument(
        "problem", metavar="FILE", help="an SDPA file, FILE.py:NAME for a CVXPY model, or nt-jam"
    )
    sub.add_argument("--rule", metavar="RULE", help=f"the step rule: {RULE} (default csdp)")
    sub.add_argument("--direction", default="hkm", metavar="D", help=f"{DIRECTION} (default hkm)")
    sub.add_argument("--start", metavar="FILE", help="a CSDP solution or an SDPA initial point")
    sub.add_argument("--step-fraction", type=float, metavar="L", help="default: the rule's own")
    sub.add_argument(
        "--budget", type=float, metavar="SECONDS", help="default: about 25, counted in work"
    )
    sub.add_argument(
        "--solvers",
        metavar="S[,S...]",
        help="the solvers to run and judge, or none (default: all that are installed)",
    )
    sub.shared("--centering", "--json", *PRINTING)
    sub.writes("a page (.html), the summary (.json) or the picture (.png, .svg, .pdf)")


DIAGNOSE = Command(
    diagnose,
    _options,
    "say what is true of a problem, and why a solver stalls on it",
    [
        "model.py:problem",
        "hinf2.dat-s --solvers csdp -o report.html",
        "mine.dat-s --rule long-step --direction nt --start mine.sol",
    ],
)
