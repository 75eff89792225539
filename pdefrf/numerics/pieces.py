"""Periodic functions that are smooth only between a few phases, their breaks."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pdefrf.base.arrays import Array

# Derived: a step in phase that crosses a break whose place has been rounded, and changes no value.
BESIDE = 1e-11
# Fitted: the terms of each polynomial (cost), and the share of a function's size that the last
# two may have (error).
_TERMS, _TAIL = 12, 1e-13
# Limit: the halvings of a piece, and the pieces beyond which none is halved.
_MOST_HALVINGS, _MOST_PIECES = 32, 2**16
# Derived: these take a bracket of 2π / 1024 down to rounding.
_BISECTIONS = 44

Function = Callable[[Array], Array]
"""From phases of any shape to values with one more axis."""


class Pieces(NamedTuple):
    """Polynomials between edges from 0 to 2π, each in a variable that runs from −1 to 1.

    Attributes:
        coefficients: With shape (pieces, functions, terms), the constant first.
    """

    edges: Array
    coefficients: Array


def fitted(function: Function, breaks: Array, parts: int) -> Pieces:
    """Chebyshev interpolants, on pieces that are halved until they hold it to rounding."""
    edges = distinct(np.append(breaks, np.arange(parts) * (2 * np.pi / parts)))
    edges = np.r_[0.0, edges[1:], 2 * np.pi]
    nodes, to_series, to_powers = _interpolation()
    for attempt in range(_MOST_HALVINGS + 1):
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        values = function(middles[:, None] + halves[:, None] * nodes)
        series = values.mT @ to_series
        is_large = np.abs(series) > _TAIL * np.abs(values).max(axis=(0, 1))[:, None]
        is_rough = is_large[..., -2:].any(axis=(1, 2))
        if not is_rough.any() or len(edges) > _MOST_PIECES or attempt == _MOST_HALVINGS:
            break
        edges = np.union1d(edges, middles[is_rough])
    terms = 1 + int(np.flatnonzero(is_large.any(axis=(0, 1))).max(initial=0))
    return Pieces(edges, series[..., :terms] @ to_powers[:terms, :terms])


def zeros_of(function: Function, points: int) -> Array:
    """The phases at which any of the values changes its sign, if so many samples show it."""
    # The grid is shifted, so that no zero at a round phase falls on it.
    step = 2 * np.pi / points
    grid = (np.arange(points + 1) + np.sqrt(0.5)) * step
    signs = np.sign(function(grid))
    cells, which = np.nonzero(signs[1:] != signs[:-1])
    low, side = grid[cells], signs[cells, which]
    for _ in range(_BISECTIONS if len(cells) else 0):
        step /= 2
        low = low + step * (np.sign(function(low + step)[np.arange(len(low)), which]) == side)
    return low


def distinct(phases: Array) -> Array:
    """In increasing order within one period, and without those that rounding alone tells apart."""
    turned = np.sort((phases + BESIDE) % (2 * np.pi) - BESIDE)
    return turned[np.diff(turned, prepend=-np.inf) > 4 * BESIDE]


@cache
def _interpolation() -> tuple[Array, Array, Array]:
    nodes = chebyshev.chebpts1(_TERMS)
    powers = [np.pad(chebyshev.cheb2poly(row), (0, _TERMS))[:_TERMS] for row in np.eye(_TERMS)]
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, _TERMS - 1)).T, np.array(powers)
