"""Checking certificates, of which two come with the package."""

from __future__ import annotations

import json
import os
from pathlib import Path

from flows._core.errors import InputError
from flows._core.records import Record
from flows._core.storage import PathLike, check_path, decode, read_bytes
from flows._proofs.proof import LARGEST_CERTIFICATE, Proof, check_text

SHIPPED = {name: Path(__file__).with_name(f"{name}.json") for name in ("nt-jam", "lp-jam")}
_DIAGNOSIS = "sdpflows-diagnosis"
_LARGEST_DIAGNOSIS = 256 << 20
"""A diagnosis may have so many bytes, since it holds its problem and points as fractions."""


def check(certificate: PathLike | Record | Proof) -> Proof:
    """Verify a certificate from scratch.

    Args:
        certificate: its file, its content, a `Proof`, or "nt-jam" or "lp-jam" for those of
            `example.nt_jam` and `example.lp_jam`. It may also be a diagnosis that was saved as
            JSON, whose certificates must then show each status that it calls exact.

    A claim that does not hold gives `proved=False`. What is no certificate raises `InputError`.

    Returns:
        A `Proof`, whose `reason` says what is proved, or why it is not.

    Examples:
        >>> import flows
        >>> flows.check("lp-jam").proved
        True
    """
    if isinstance(certificate, Proof):
        certificate = certificate.certificate or {}
    if isinstance(certificate, dict):
        name, text = "the certificate", json.dumps(certificate, default=repr).encode()
    else:
        name = check_path(certificate)
        path = name if os.path.isfile(name) else SHIPPED.get(name, name)
        text = read_bytes(path, _LARGEST_DIAGNOSIS)
    if not text or text.isspace():
        raise InputError(f"{name} is empty")
    if (diagnosis := _as_diagnosis(text, name)) is not None:
        from flows._structure.stored import recheck  # it imports FLINT, which is slow to load

        return Proof(*recheck(diagnosis, name))
    if len(text) > LARGEST_CERTIFICATE:
        raise InputError(f"{name} is larger than the limit of {LARGEST_CERTIFICATE >> 20} MiB")
    return check_text(text, name)


def _as_diagnosis(text: bytes, name: str) -> Record | None:
    try:
        stored = json.loads(decode(text))
        return stored if stored["format"] == _DIAGNOSIS else None
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        if _DIAGNOSIS.encode() in text:
            raise InputError(f"{name} is a damaged diagnosis: {error}") from None
        return None  # the checker of jams says what is wrong with it
