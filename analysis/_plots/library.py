"""Matplotlib, imported when first used: a command that draws nothing does not wait for it."""

from typing import TYPE_CHECKING

from flows._numbers.libraries import Deferred

if TYPE_CHECKING:
    import matplotlib as mpl
    import matplotlib.pyplot  # noqa: F401
else:
    mpl = Deferred("matplotlib")

__all__ = ["mpl"]
