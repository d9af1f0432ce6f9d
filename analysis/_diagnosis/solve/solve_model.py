"""A program: solve a pickled CVXPY model with one solver, and write its answer as JSON.

It has a process of its own, so that a solver may crash or hang, and imports nothing of ours.
"""

import json
import pickle
import sys
from pathlib import Path


def main(model_file: str, solver: str, answer_file: str) -> None:
    import cvxpy
    from cvxpy.lin_ops.lin_utils import get_id

    objective, constraints, last_id = pickle.loads(Path(model_file).read_bytes())
    while get_id() < last_id:  # or new variables would be mistaken for the model's
        pass
    model = cvxpy.Problem(objective, constraints)
    try:
        value = model.solve(solver=solver)
        answer = [model.status, None if value is None else float(value)]
    except cvxpy.error.SolverError:
        answer = ["failed", None]
    Path(answer_file).write_text(json.dumps(answer))


if __name__ == "__main__":
    main(*sys.argv[1:])
