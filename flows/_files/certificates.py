"""Checking certificates, of which one comes with the package."""

from __future__ import annotations

import json
import os
from pathlib import Path

from flows._core.records import Record
from flows._core.storage import PathLike, check_path
from flows._files.text import read_bytes
from flows._proofs.proof import LARGEST_CERTIFICATE, Proof, check_text

SHIPPED = {"nt-jam": Path(__file__).with_name("nt-jam.json")}


def check(certificate: PathLike | Record | Proof) -> Proof:
    """Verify a certificate from scratch.

    Args:
        certificate: its file, its content, a `Proof`, or "nt-jam" for that of `example.nt_jam`.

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
