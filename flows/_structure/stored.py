"""The certificates of a diagnosis as JSON, and their check when a saved file is opened again.

docs/reference.md describes the format.
"""

from collections.abc import Mapping

from flint import fmpq

from flows._core.errors import InputError
from flows._core.records import Record
from flows._core.storage import check_stamp
from flows._sdp.layout import check_size
from flows._structure import checker
from flows._structure.checker import CheckedSides, Form, Level, Reduction, SideProof, System

FORMAT_VERSION = 1


def _terms(form: Form) -> list[list[int | str]]:
    return [[*variable, str(value)] for variable, value in sorted(form.items())]


def _form(terms: list[list]) -> Form:
    return {(k, i, j): fmpq(value) for k, i, j, value in terms}


def _write(reduction: Reduction | None) -> Record | None:
    if reduction is None:
        return None
    steps = [[[k, str(y)] for k, y in sorted(step.items())] for step in reduction.steps]
    return {"steps": steps, "point": reduction.point and _terms(reduction.point)}


def _read(stored: Record) -> Reduction:
    steps = [{k: fmpq(y) for k, y in step} for step in stored["steps"]]
    return Reduction(steps, stored["point"] and _form(stored["point"]))


def write(system: System, proofs: Mapping[str, SideProof]) -> Record:
    """Return a system and the proofs about its two sides as plain data."""
    stored: Record = {
        "format_version": FORMAT_VERSION,
        "sizes": system.sizes,
        "objective": _terms(system.objective),
        "equations": [_terms(equation) for equation in system.equations],
    }
    for name, (reduction, dual, level) in proofs.items():
        stored[name] = {"reduction": _write(reduction), "dual": _write(dual), "level": None}
        if level is not None:
            stored[name]["level"] = {
                "value": str(level.value),
                "reaching": _write(level.reaching),
                "bounding": _write(level.bounding),
            }
    return stored


def read(stored: Record) -> tuple[System, dict[str, SideProof]]:
    """Return the arguments of `checker.check`."""
    equations = [_form(terms) for terms in stored["equations"]]
    system = System(stored["sizes"], equations, _form(stored["objective"]))
    proofs = {}
    for name in ("primal", "dual"):
        reduction, dual, level = (stored[name][key] for key in SideProof._fields)
        if level is not None:
            level = Level(fmpq(level["value"]), _read(level["reaching"]), _read(level["bounding"]))
        proofs[name] = SideProof(reduction and _read(reduction), dual and _read(dual), level)
    return system, proofs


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
        if version != FORMAT_VERSION:
            raise InputError(f"its certificates have format version {version}; upgrade sdpflows")
        system, proofs = read(diagnosis["certificate"])
        _check_well_formed(system)
        claims = {
            side: CheckedSides(diagnosis[side]["status"], diagnosis[side]["interior"])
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
    facts = [_in_words(side, shown[side]) for side in _SIDES if shown[side] != CheckedSides()]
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


def _in_words(side: str, checked: CheckedSides) -> str:
    words = f"the {side} {_STATUSES[checked.status]}"
    if checked.interior is None or checked.status == "infeasible":
        return words
    return f"{words}, and has {'an' if checked.interior else 'no'} interior"
