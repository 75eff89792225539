"""Ramps in place of sign(), as narrow as the grid allows.

With a true jump the scheme often has no solution, and Newton's method sees no slope. A ramp that
the orbit crosses in a few steps cures both, also where the motion sticks. It narrows with the step,
so its error is of first order and shows in the comparison of grids.
"""

import copy
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy

from pdefrf.base.arrays import Array
from pdefrf.model.functions import call, switches
from pdefrf.model.split import Split, SymbolicSplit
from pdefrf.model.tape import Tape


def switch_sizes(rates: Split, x: Array, u: Array) -> Array:
    """Half the range that the argument of each sign() covers along an orbit."""
    if not _signs(rates.symbolic):
        return np.zeros(0)
    arguments = _ramped_form(rates.symbolic)[1]([*rates.arguments(x, u).T, *rates.parameters])
    return np.array([np.ptp(values) / 2 or 1.0 for values in arguments])


def ramped(rates: Split, sizes: Array, points: float) -> Split:
    """The rates for a grid with so many points in a period of the input."""
    return with_ramps(rates, sizes * (2 * np.pi / points)) if len(sizes) else rates


def with_ramps(rates: Split, widths: Iterable[float]) -> Split:
    """The rates with a ramp of the given half width for each sign()."""
    symbolic = _ramped_form(rates.symbolic)[0]
    return replace(rates, symbolic=symbolic, parameters=[*rates.parameters, *widths])


@lru_cache(maxsize=16)
def _signs(symbolic: SymbolicSplit) -> list[sympy.Expr]:
    arguments = set(symbolic.arguments)
    return sorted(
        {node for g in symbolic.nonlinearities for node in switches(g, arguments)}, key=str
    )


@lru_cache(maxsize=16)
def _ramped_form(symbolic: SymbolicSplit) -> tuple[SymbolicSplit, Tape]:
    """The same split with the ramps' half widths as further parameters, and their arguments."""
    signs = _signs(symbolic)
    widths = [sympy.Dummy("width") for _ in signs]
    ramps = {s: call("saturation", s.args[0] / w, 1) for s, w in zip(signs, widths, strict=True)}
    changed = copy.copy(symbolic)
    vars(changed).pop("slopes", None)
    changed.parameters = (*symbolic.parameters, *widths)
    changed.nonlinearities = [g.xreplace(ramps) for g in symbolic.nonlinearities]
    changed.values = Tape([*changed.arguments, *changed.parameters], changed.nonlinearities)
    return changed, Tape([*symbolic.arguments, *symbolic.parameters], [s.args[0] for s in signs])
