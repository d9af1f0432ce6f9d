"""Prints the declared lower bounds as exact versions, for `make test-oldest` to give to pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
extras = [project["optional-dependencies"][name] for name in ("cvxpy", "explore", "dask")]
for requirement in [*project["dependencies"], *(each for extra in extras for each in extra)]:
    print(re.sub(r">=([^,]+).*", r"==\1", requirement))
