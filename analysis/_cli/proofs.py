"""`sdpflows prove` and `sdpflows check`."""

import textwrap
from argparse import Namespace

import flows
from analysis._cli import inputs
from analysis._cli.options import STARTS, Command, Parser
from analysis._cli.terminal import print_result, print_written
from flows import InputError, Proof
from flows._core.errors import warn
from flows._problems.kind import StartLike


def prove(options: Namespace) -> None:
    paths, problem = inputs.outputs(options, (".json",)), inputs.problem(options)
    start, *more = inputs.starts(options, problem) if problem else _typed(options)
    if more:
        raise InputError("a proof is about one run; give one --start")
    given = inputs.given(options, "step_fraction", "gap_tol", "budget")
    proof = flows.prove(inputs.definition(options.direction), start, problem=problem, **given)
    _show(proof, options)
    if proof.proved:
        for path in paths:
            proof.save(path)
        print_written(paths, options.json)
    elif paths:
        warn(f"without a proof, {', '.join(paths)} is not written")


def _typed(options: Namespace) -> list[StartLike | None]:
    """Return the starts as text, which keeps every digit."""
    inputs.refuse(options, ["seed"], "needs --problem and --distance")
    if not options.start:
        raise InputError("give --start x,y,u or --problem FILE")
    return [tuple(inputs.words(text)) for text in options.start]


def check(options: Namespace) -> int:
    proof = flows.check(options.certificate)
    _show(proof, options)
    return int(not proof.proved)


def _show(proof: Proof, options: Namespace) -> None:
    print_result(
        options.json, [proof.summary()], textwrap.fill(repr(proof), 96, subsequent_indent="  ")
    )


def _prove_options(sub: Parser) -> None:
    sub.add_argument("direction", help="hkm, mt, aho or nt")
    sub.value(
        "--step-fraction", "L", "lambda, such as 0.9 or 9/10 (default 0.9; for aho, the flow)"
    )
    sub.value("--budget", "SECONDS", "default 120", float)
    sub.shared(*STARTS, "--gap-tol", "--json")
    sub.writes("the certificate, as .json")


def _check_options(sub: Parser) -> None:
    sub.add_argument(
        "certificate",
        metavar="FILE",
        help="as `prove` or `diagnose` wrote it, or the name nt-jam or lp-jam",
    )
    sub.shared("--json")


PROVE = Command(
    prove,
    _prove_options,
    "prove that a run never reaches the optimum",
    [
        "nt --problem nt-jam -o jam.json",
        "hkm --start 2,3,0 --step-fraction 0.5",
        "aho --start 0.25,4.04,-0.5",
    ],
)
CHECK = Command(
    check,
    _check_options,
    "verify a certificate from scratch (exit 1 if it does not hold)",
    ["jam.json", "diagnosis.json", "nt-jam", "lp-jam"],
)
