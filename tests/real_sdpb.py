"""Running Debian's `sdpb` on a linear program: minimise c·x subject to Ax = b and x ≥ 0."""

import re
import shutil
import subprocess

import numpy as np
import pytest


def _polynomial(value):
    return f"<polynomial><coeff>{value}</coeff></polynomial>"


def as_xml(A, b, c):
    """SDPB maximises b·u subject to cⱼ − Σ uᵢAᵢⱼ ≥ 0, each a polynomial matrix of degree 0."""
    objective = "".join(f"<elt>{each}</elt>" for each in (0, *b))
    matrices = "".join(
        "<polynomialVectorMatrix><rows>1</rows><cols>1</cols><elements><polynomialVector>"
        + "".join(map(_polynomial, (cost, *-column)))
        + "</polynomialVector></elements><samplePoints><elt>1</elt></samplePoints>"
        + "<sampleScalings><elt>1</elt></sampleScalings>"
        + f"<bilinearBasis>{_polynomial(1)}</bilinearBasis></polynomialVectorMatrix>"
        for cost, column in zip(c, np.transpose(A), strict=True)
    )
    return (
        f"<sdp><objective>{objective}</objective>"
        f"<polynomialVectorMatrices>{matrices}</polynomialVectorMatrices></sdp>"
    )


def solve(A, b, c, folder, *options):
    """Return the log. A second call in the same folder starts from the first one's solution."""
    if not shutil.which("sdpb"):
        pytest.skip("sdpb is not installed")
    (folder / "problem.xml").write_text(as_xml(A, b, c))
    command = ["sdpb", "-s", "problem.xml", "-c", "hot.ck", "--maxThreads=1", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


def steps_and_beta(log):
    """Return the columns P-step, D-step and beta."""
    rows = re.findall(r"(?m)^ *\d+ +\d\d:\d\d:\d\d .* (\S+) +(\S+) +(\S+) +\d+/\d+$", log)
    return np.array(rows, float)
