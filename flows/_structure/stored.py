"""The certificates of a diagnosis as JSON, and back. docs/reference.md describes the format."""

from collections.abc import Mapping

from flint import fmpq

from flows._core.records import Record
from flows._structure.checker import Form, Level, Reduction, SideProof, System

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
