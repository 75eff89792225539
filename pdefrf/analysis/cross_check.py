"""pdefrf.cross_check: a finished surface against the other solver."""

from numpy.typing import ArrayLike

from pdefrf.base.arguments import positive_grid
from pdefrf.base.errors import InputError
from pdefrf.results.cross_check import CrossCheck
from pdefrf.results.normal_mode import NormalMode
from pdefrf.results.surface import Surface
from pdefrf.verification.circles import check_circles, usual_circles
from pdefrf.verification.modes import check_mode


def cross_check(surface: Surface | NormalMode, amplitudes: ArrayLike | None = None) -> CrossCheck:
    """Solve for the motion at several amplitudes in the time domain, and compare with the surface.

    By default the amplitudes are spread over the surface, and on a ring mesh over three decades.
    """
    surface = surface.surface if isinstance(surface, NormalMode) else surface
    if not isinstance(surface, Surface):
        raise InputError(f"cross_check takes a surface or a normal mode, not {surface!r:.60}")
    chosen = None if amplitudes is None else positive_grid("amplitudes", amplitudes)
    if surface.omega is None:
        return check_mode(surface, chosen)
    return check_circles(surface, usual_circles(surface) if chosen is None else chosen, None)
