"""Frequency response of nonlinear systems, by finite elements.

The names below are the public API; every submodule is private. They load on first use, so that
importing pdefrf is instant and starts no MPI.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "System": "model.system",
    "load_model": "files.modelfile",
    "InputError": "errors",
    "SolveError": "errors",
}
__all__ = ["InputError", "SolveError", "System", "load_model"]

if TYPE_CHECKING:
    from pdefrf.errors import InputError, SolveError
    from pdefrf.files.modelfile import load_model
    from pdefrf.model.system import System

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pdefrf' has no attribute {name!r}")
    return getattr(import_module(f"pdefrf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
