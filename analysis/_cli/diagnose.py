"""`sdpflows diagnose` and `sdpflows log`, which say why a solver stalls."""

from argparse import Namespace

import analysis
from analysis._cli import inputs
from analysis._cli.options import DIRECTION, PRINTING, RULE, Command, Parser
from analysis._cli.terminal import print_result, print_written, progress_bar
from analysis._diagnosis.result import DIAGNOSIS_EXPORTS, Diagnosis
from analysis._plots.saving import Printing
from analysis._reports.log import LOG_EXPORTS, SolverLog


def diagnose(options: Namespace) -> None:
    printing = inputs.printing(options, inputs.outputs(options, DIAGNOSIS_EXPORTS))
    problem = _problem_or_model(options.problem)
    with progress_bar("diagnose") as progress:
        found = analysis.diagnose(
            problem,
            direction=inputs.definition(options.direction),
            progress=progress,
            **inputs.given(
                options, "rule", "start", "step_fraction", "centering", "budget", "solvers"
            ),
        )
    _report(found, printing, options)


def _report(
    found: Diagnosis | SolverLog, printing: dict[str, Printing], options: Namespace
) -> None:
    print_result(options.json, [found.summary()], found)
    for path, asked in printing.items():
        found.save(path, **asked._asdict())
    print_written(printing, options.json)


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
    sub.value("--rule", "RULE", f"the step rule: {RULE} (default csdp)")
    sub.add_argument("--direction", default="hkm", metavar="D", help=f"{DIRECTION} (default hkm)")
    sub.value("--start", "FILE", "a CSDP solution or an SDPA initial point")
    sub.value("--step-fraction", "L", "default: the rule's own", float)
    sub.value("--budget", "SECONDS", "default: about 25, counted in work", float)
    sub.value(
        "--solvers",
        "S[,S...]",
        "the solvers to run and judge, or none (default: all that are installed)",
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


def log(options: Namespace) -> None:
    printing = inputs.printing(options, inputs.outputs(options, LOG_EXPORTS))
    _report(analysis.read_log(options.file), printing, options)


def _log_options(sub: Parser) -> None:
    sub.add_argument(
        "file",
        metavar="FILE",
        help="what SDPB printed, its iterations.json, or - for standard input",
    )
    sub.shared("--json", *PRINTING)
    sub.writes("a picture of the steps, mu and beta (.png, .svg, .pdf), or the table (.csv, .json)")


LOG = Command(
    log,
    _log_options,
    "read a log of SDPB, and say whether the method, rounding or the problem stalls it",
    ["slurm-1234.out", "out/iterations.json -o steps.pdf"],
)
