"""Third-party libraries that are slow to import, and are imported when first used."""

import importlib
from typing import TYPE_CHECKING


class Deferred:
    """Stands for a package and its submodules."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        package = importlib.import_module(self._name)
        if not hasattr(package, name):
            importlib.import_module(f"{self._name}.{name}")
        self.__dict__[name] = getattr(package, name)
        return self.__dict__[name]


if TYPE_CHECKING:
    import diffrax
    import flint
    import jax
    import jax.numpy as jnp
    import mpmath
    import scipy
else:
    diffrax, jax, jnp, mpmath, scipy = map(
        Deferred, ("diffrax", "jax", "jax.numpy", "mpmath", "scipy")
    )
    flint = Deferred("flint")

__all__ = ["Deferred", "diffrax", "flint", "jax", "jnp", "mpmath", "scipy"]
