"""How long computations report their progress."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""Called now and then with the fraction of the work that is done."""


def silent(fraction: float) -> None:
    """Report nothing."""
