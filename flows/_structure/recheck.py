"""Checking the certificates of a saved diagnosis again, against what the file says they show."""

from flows._core.errors import InputError
from flows._core.records import Record
from flows._core.storage import check_stamp
from flows._sdp.layout import check_size
from flows._structure import checker, stored
from flows._structure.checker import Checked, System

_SIDES = ("primal", "dual")
_STATUSES = {
    "attained": "attains its optimum",
    "unattained": "does not attain its optimum",
    "infeasible": "is infeasible",
    "unbounded": "is unbounded",
    "undecided": "has a status that they leave open",
}


def recheck(diagnosis: Record, name: str) -> tuple[bool, str]:
    """Say whether a diagnosis's certificates hold, and what they show or why they fail.

    They must hold, and must show the status and the interior of each side that is marked exact.
    """
    check_stamp(diagnosis, "diagnosis", name)
    if not diagnosis.get("certificate"):
        raise InputError(
            f"{name} is a diagnosis without certificates, so there is nothing to check"
        )
    try:
        version = diagnosis["certificate"]["format_version"]
        if version != stored.FORMAT_VERSION:
            raise InputError(f"its certificates have format version {version}; upgrade sdpflows")
        system, proofs = stored.read(diagnosis["certificate"])
        _check_well_formed(system)
        claims = {
            side: Checked(diagnosis[side]["status"], diagnosis[side]["interior"])
            for side in _SIDES
            if diagnosis[side]["exact"]
        }
        shown = checker.check(system, proofs)
    except checker.Refuted as error:
        return False, f"a certificate fails: {error}"
    except InputError as error:
        raise InputError(f"cannot check {name}: {error}") from None
    except (LookupError, TypeError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"{name} is damaged: {error!r}") from None

    for side, claim in claims.items():
        if shown[side] != claim:
            return False, (
                f"the file calls the {side} {claim.status}, with interior = {claim.interior}, but "
                f"by its certificates {_in_words(side, shown[side])}"
            )
    facts = [_in_words(side, shown[side]) for side in _SIDES if shown[side] != Checked()]
    if not facts:
        raise InputError(f"the certificates in {name} are empty, so there is nothing to check")
    return True, f"by the certificates of their problem, {'; '.join(facts)}. Values are not checked"


def _check_well_formed(system: System) -> None:
    """Check that every variable is a free one, the constant, or an entry of a block's triangle."""
    if not all(isinstance(size, int) and size >= 0 for size in system.sizes):
        raise ValueError("a block's size is not a whole number")
    check_size(1, system.sizes)
    for variable in set().union(system.objective, *system.equations) - {checker.ONE}:
        block, i, j = variable
        if block != checker.FREE and not (block >= 0 and 0 <= i <= j < system.sizes[block]):
            raise ValueError(f"{variable} is no entry of a block")


def _in_words(side: str, checked: Checked) -> str:
    words = f"the {side} {_STATUSES[checked.status]}"
    if checked.interior is None or checked.status == "infeasible":
        return words
    return f"{words}, and has {'an' if checked.interior else 'no'} interior"
