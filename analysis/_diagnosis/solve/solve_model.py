"""A program that solves a pickled CVXPY model with one solver, and pickles the answer.

It has a process of its own, so that a solver may crash or hang, and imports nothing of ours.
"""

import pickle
import sys
from pathlib import Path


def main(model_file: str, solver: str, answer_file: str) -> None:
    import cvxpy
    import numpy as np
    from cvxpy.lin_ops.lin_utils import get_id
    from scipy import sparse

    objective, constraints, options, last_id = pickle.loads(Path(model_file).read_bytes())
    while get_id() < last_id:  # or new variables would be mistaken for the model's
        pass
    model = cvxpy.Problem(objective, constraints)
    try:
        value = model.solve(solver=solver, **options)
        status = model.status
    except cvxpy.error.SolverError:
        status, value = "failed", None
    point = None
    if status in cvxpy.settings.SOLUTION_PRESENT:
        values = [variable.value for variable in model.variables()]
        point = [each.toarray() if sparse.issparse(each) else np.asarray(each) for each in values]
    answer = status, None if value is None else float(value), point
    Path(answer_file).write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    main(*sys.argv[1:])
