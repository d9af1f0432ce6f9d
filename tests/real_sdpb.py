"""Running Debian's `sdpb`: maximise b·u subject to C − Σ uᵢAᵢ ⪰ 0, block by block."""

import re
import shutil
import subprocess

import numpy as np
import pytest


def _polynomials(values):
    return "".join(f"<polynomial><coeff>{value}</coeff></polynomial>" for value in values)


def _matrix(C, A):
    """Write one block as a polynomial matrix of degree 0."""
    entries = np.concatenate([[C], -np.array(A)]).reshape(1 + len(A), -1).T
    vectors = "".join(f"<polynomialVector>{_polynomials(z)}</polynomialVector>" for z in entries)
    return (
        f"<polynomialVectorMatrix><rows>{len(C)}</rows><cols>{len(C)}</cols>"
        f"<elements>{vectors}</elements><samplePoints><elt>1</elt></samplePoints>"
        "<sampleScalings><elt>1</elt></sampleScalings>"
        f"<bilinearBasis>{_polynomials([1])}</bilinearBasis></polynomialVectorMatrix>"
    )


def solve_blocks(blocks, b, folder, *options):
    """Return the log for blocks (C, A). A second call in a folder starts from the first's end."""
    if not shutil.which("sdpb"):
        pytest.skip("sdpb is not installed")
    objective = "".join(f"<elt>{each}</elt>" for each in (0, *b))
    matrices = "".join(_matrix(*block) for block in blocks)
    (folder / "problem.xml").write_text(
        f"<sdp><objective>{objective}</objective>"
        f"<polynomialVectorMatrices>{matrices}</polynomialVectorMatrices></sdp>"
    )
    command = ["sdpb", "-s", "problem.xml", "-c", "hot.ck", "--maxThreads=1", *options]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.run(command, cwd=folder, timeout=120, **streams).stdout  # it may crash


def solve(A, b, c, folder, *options):
    """Likewise for a linear program: minimise c·x subject to Ax = b and x ≥ 0."""
    blocks = zip(np.reshape(c, (-1, 1, 1)), np.transpose(A)[..., None, None], strict=True)
    return solve_blocks(blocks, b, folder, *options)


def steps_and_beta(log):
    """Return the columns P-step, D-step and beta."""
    rows = re.findall(r"(?m)^ *\d+ +\d\d:\d\d:\d\d .* (\S+) +(\S+) +(\S+) +\d+/\d+$", log)
    return np.array(rows, float).reshape(-1, 3)
