"""Proofs, and having their certificates checked.

The checker runs in a process of its own. It then shares no code and no FLINT precision with the
caller, and can be stopped.
"""

import enum
import json
import math
import subprocess
import sys
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from flows._core.errors import InputError
from flows._core.records import Record
from flows._core.storage import PathLike, check_output, replacing

_CHECKER = Path(__file__).with_name("checker.py")
_SADDLE_CHECKER = Path(__file__).with_name("saddle_checker.py")
_PATIENCE = 900
"""The checker is given so many seconds, several times what its most work should need."""
LARGEST_CERTIFICATE = 1 << 20


@dataclass(frozen=True, repr=False)
class Proof:
    """The result of `prove` or of `check`.

    Attributes:
        proved: whether the run is proved never to reach the optimum; or for a saved diagnosis,
            whether its certificates hold.
        reason: what is proved, or why it is not.
        gap_low: a positive lower bound on the limiting gap; None unless it is proved.
        gap_high: an upper bound.
        certificate: what `check` needs to verify the proof.
    """

    proved: bool
    reason: str
    gap_low: float | None = None
    gap_high: float | None = None
    certificate: Record | None = None

    def summary(self) -> Record:
        """Return the verdict as a dictionary of plain values, which `--json` prints."""
        return {key: getattr(self, key) for key in ("proved", "reason", "gap_low", "gap_high")}

    def save(self, path: PathLike) -> None:
        """Write the certificate, as JSON."""
        check_output(path, (".json",))
        if self.certificate is None:
            raise InputError(f"there is no certificate to write: {self.reason}")
        lines = (
            f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in self.certificate.items()
        )
        with replacing(path) as file:
            file.write("{\n" + ",\n".join(lines) + "\n}\n")

    def __repr__(self) -> str:
        return f"{'proved' if self.proved else 'not proved'}: {self.reason}"


class Status(enum.IntEnum):
    """The checker's exit status."""

    HOLDS = 0
    UNPROVED = 1
    REFUSED = 2
    """The certificate is malformed, or is past a limit."""


class Checked(NamedTuple):
    status: Status
    reason: str
    bounds: list[Fraction]
    too_wide: bool = False


def run_checker(text: bytes, seconds: float = _PATIENCE, script: Path = _CHECKER) -> Checked:
    try:
        done = subprocess.run(
            [sys.executable, "-P", script], input=text, capture_output=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return Checked(Status.REFUSED, f"checking it takes more than {seconds:.0f} s", [])
    if not done.stdout:
        raise RuntimeError(f"the checker failed: {done.stderr.decode(errors='replace')[-500:]}")
    answer = json.loads(done.stdout)
    bounds = [
        int(mantissa) * Fraction(2) ** int(power) for mantissa, power in answer.get("gap", ())
    ]
    return Checked(
        Status(done.returncode), answer.get("reason", ""), bounds, answer.get("too_wide", False)
    )


def proof_of(certificate: Record, remark: str = "") -> Proof:
    """Describe a certificate that has been checked as a `Proof`."""
    name = certificate["direction"].upper()
    low = certificate["gap_low"]
    high = certificate["gap_high"]
    run = f"the {name} flow"
    if "steps" in certificate:
        run = f"the {name} map with λ = {certificate['step_fraction']}"
    if problem := certificate.get("problem"):
        where = (
            f"on the certificate's problem (blocks {problem['blocks']}, m = {len(problem['b'])})"
        )
    else:
        where = f"from ({', '.join(certificate['start'])})"
    claim = (
        f"{run} {where} never reaches the optimum; its gap tends to a limit between {low} "
        f"and {high}"
    )
    return Proof(
        True, claim + remark, _outward(low, -math.inf), _outward(high, math.inf), certificate
    )


def _outward(text: str, towards: float) -> float:
    exact = Fraction(text)
    rounded = float(min(exact, Fraction(sys.float_info.max)))
    wrong_side = Fraction(rounded) > exact if towards < 0 else Fraction(rounded) < exact
    return math.nextafter(rounded, towards) if wrong_side else rounded


def check_text(text: bytes, name: object) -> Proof:
    if _is_of_a_saddle(text):
        return _check_saddle(text, name)
    status, reason, *_ = run_checker(text)
    if status is Status.REFUSED:
        raise InputError(
            f"cannot check {name}: {reason}; if it is damaged or was edited, write it again with "
            "`sdpflows prove ... -o FILE.json`"
        )
    if status is Status.UNPROVED:
        return Proof(False, f"it cannot be shown that {reason}")
    return proof_of(json.loads(text))


def _is_of_a_saddle(text: bytes) -> bool:
    try:
        return bool(json.loads(text)["format"] == "sdpflows-saddle")
    except (ValueError, LookupError, TypeError, RecursionError):
        return False  # the other checker says what is wrong with it


def _check_saddle(text: bytes, name: object) -> Proof:
    status, reason, *_ = run_checker(text, script=_SADDLE_CHECKER)
    if status is Status.REFUSED:
        raise InputError(f"cannot check {name}: {reason}")
    if status is Status.UNPROVED:
        return Proof(False, f"it cannot be shown that {reason}")
    certificate = json.loads(text)
    low, high = certificate["gap_low"], certificate["gap_high"]
    claim = (
        f"on the certificate's linear program there are starts from which the map with λ = "
        f"{certificate['step_fraction']} never reaches the optimum; their gap tends to a limit "
        f"between {low} and {high}"
    )
    return Proof(True, claim, _outward(low, -math.inf), _outward(high, math.inf), certificate)
