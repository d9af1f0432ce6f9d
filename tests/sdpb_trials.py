"""Seeded runs of the real SDPB, each with the true causes of its trouble, found by experiment.

`problem` is true by construction. `method` is true if a run with 2,048 bits takes the same tiny
steps. `rounding` is true if a run with 2,048 bits ends well, and the same run with the log's own
precision does not, however long it goes on, or takes a tenth longer. None of this uses the package.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import real_sdpb

KINDS = ("cold", "hot", "hot", "hot", "infeasible", "unbounded", "no interior", "large")
MANY_BITS, LONG = 2048, 1500
_TINY_STEP, _FEWEST_TINY = 1e-10, 5


def is_optimal(log):
    return "found primal-dual optimal solution" in log


class Trial(NamedTuple):
    kind: str
    blocks: list
    b: np.ndarray
    checkpoint: bytes | None
    options: dict

    def log(self, **changes):
        """Run it, with some options changed. `checkpoint=None` makes it a cold start."""
        checkpoint = changes.pop("checkpoint", self.checkpoint)
        return _run(self.blocks, self.b, checkpoint, self.options | changes)[0]

    def true_causes(self, log):
        if self.kind in ("infeasible", "unbounded"):
            return {"problem"}
        causes = set()
        steps = real_sdpb.steps_and_beta(log)[:, :2]
        is_tiny = steps.max(axis=1) < _TINY_STEP
        if is_tiny.sum() >= _FEWEST_TINY:
            exact = self.log(precision=MANY_BITS, maxIterations=len(steps))
            exact_steps = real_sdpb.steps_and_beta(exact)[:, :2]
            count = len(exact_steps)
            agree = np.isclose(steps[:count], exact_steps, rtol=0.1, atol=0).all(axis=1)
            if (agree & is_tiny[:count]).sum() >= _FEWEST_TINY:
                causes.add("method")
        if is_optimal(log):
            return causes | {"none"}
        starts = dict.fromkeys([self.checkpoint, None])  # a jam may hide what rounding does later
        return causes | {"rounding"} if any(map(self._needs_more_bits, starts)) else causes

    def _needs_more_bits(self, checkpoint):
        def iterations(**changes):
            log = self.log(checkpoint=checkpoint, maxIterations=LONG, **changes)
            return len(real_sdpb.steps_and_beta(log)) if is_optimal(log) else np.inf

        return iterations() > 1.1 * iterations(precision=MANY_BITS)


def _run(blocks, b, checkpoint, options):
    """Return a run's log and its last checkpoint."""
    with tempfile.TemporaryDirectory() as name:
        saved = Path(name, "hot.ck")
        if checkpoint:
            saved.write_bytes(checkpoint)
        flags = (f"--{key}={value}" for key, value in options.items())
        log = real_sdpb.solve_blocks(blocks, b, Path(name), *flags)
        return log, saved.read_bytes() if saved.exists() else None


def _definite(generator, size):
    L = np.eye(size, dtype=int) + np.tril(generator.integers(-1, 2, (size, size)), -1)
    return L * generator.integers(1, 6, size) @ L.T


def _constraints(generator, sizes, m):
    """Draw m independent matrices, as a stack for each block."""
    while True:
        drawn = [generator.integers(-3, 4, (m, size, size)) for size in sizes]
        A = [np.triu(each) + np.triu(each, 1).mT for each in drawn]
        if np.linalg.matrix_rank(np.hstack([each.reshape(m, -1) for each in A])) == m:
            return A


def trial(seed):
    generator = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    sizes = [[1] * 5, [1] * 9, [2, 2, 1], [3, 2]][generator.integers(4)]
    m = int(generator.integers(2, 4))
    A = _constraints(generator, sizes, m)
    X, Z, old_Z = ([_definite(generator, size) for size in sizes] for _ in range(3))
    if kind == "unbounded":  # u₁ may grow for ever, which raises the objective
        for of_block in A:
            of_block[0] = -_definite(generator, of_block.shape[-1])
    if kind in ("infeasible", "no interior"):  # the first block and its negative
        A, X = [*A, -A[0]], [*X, _definite(generator, sizes[0])]
        Z[0] = 0 * Z[0]
        Z.append(-np.eye(sizes[0], dtype=int) * (kind == "infeasible"))
    b = sum(np.tensordot(of_block, x) for of_block, x in zip(A, X, strict=True))
    if kind == "unbounded":
        b[0] = 1
    if kind == "large":
        Z = [each * 10.0 ** generator.integers(5, 30) for each in Z]

    options = {
        "precision": generator.choice([64, 128, 192, 256, 400, 768]),
        "maxIterations": generator.choice([40, 100, 200, 500, 500, 500]),
        "dualityGapThreshold": generator.choice([1e-10, 1e-30, 1e-30, 1e-60, 1e-100]),
        "stepLengthReduction": generator.choice([0.5, 0.7, 0.7, 0.7, 0.9]),
    }
    options["primalErrorThreshold"] = generator.choice([1e-15, 1e-30, 1e-30, 1e-60])
    options["dualErrorThreshold"] = options["primalErrorThreshold"]
    checkpoint = None
    if kind == "hot":
        options["precision"] = generator.choice([256, 400, 400, 768, 1024])
        old = {"precision": options["precision"], "dualityGapThreshold": 1e-30}
        _, checkpoint = _run(list(zip(old_Z, A, strict=True)), b, None, old)
    return Trial(kind, list(zip(Z, A, strict=True)), b, checkpoint, options)


PIECES = (
    *("12345678", "1", "0", "0.", "-0", "1e5", "+1.0e+999999999", "1e-999999999", "nan", "-inf"),
    *(" ", " " * 300, "\n", "\x1b[", "00:00:00", "2/2", "-----", "-----found ", "SDPB started at"),
    *("stepLengthReduction = ", "precision(actual) = ", "dualityGapThreshold = ", "mu P-obj "),
    *("{", "[", '"', '{"iteration":', '"P-step"', '"sNaN"', "1e99999999999999999999", "null"),
)
"""What a reader of logs looks for, and numbers that are hard for it."""


def mangled(generator, logs, count):
    """Yield logs in which a few words, or a good many, are replaced by runs of those pieces."""
    for _ in range(count):
        words = generator.choice(logs).split(" ")
        for place in generator.integers(len(words), size=generator.choice([3, 30, 300])):
            pieces = generator.choice(PIECES, generator.integers(1, 3))
            words[place] = " ".join(["".join(pieces)] * generator.choice([1, 1, 1, 24]))
        yield " ".join(words)
