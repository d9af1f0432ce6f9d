"""Checking certificates, of which two come with the package."""

from __future__ import annotations

import json
import os
from pathlib import Path

from flows._core.records import Record
from flows._core.storage import PathLike, check_path
from flows._files.text import read_bytes
from flows._proofs.proof import LARGEST_CERTIFICATE, Proof, check_text

SHIPPED = {name: Path(__file__).with_name(f"{name}.json") for name in ("nt-jam", "lp-jam")}


def check(certificate: PathLike | Record | Proof) -> Proof:
    """Verify a certificate from scratch.

    Args:
        certificate: its file, its content, a `Proof`, or "nt-jam" or "lp-jam" for those of
            `example.nt_jam` and `example.lp_jam`.

    A claim that does not hold gives `proved=False`. What is no certificate raises `InputError`.
    """
    if isinstance(certificate, Proof):
        certificate = certificate.certificate or {}
    if isinstance(certificate, dict):
        return check_text(json.dumps(certificate, default=repr).encode(), "the certificate")
    name = check_path(certificate)
    return check_text(
        read_bytes(name if os.path.isfile(name) else SHIPPED.get(name, name), LARGEST_CERTIFICATE),
        name,
    )
