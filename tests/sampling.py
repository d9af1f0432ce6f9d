"""Long tables of cases, of which the quick tests take a sample."""

import pytest


def quick_every(stride, cases):
    """All the cases, with all but every `stride`-th marked as slow."""
    return [
        pytest.param(case, marks=pytest.mark.slow if position % stride else ())
        for position, case in enumerate(cases)
    ]
