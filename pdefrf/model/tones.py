"""How the frequencies in a forcing relate: as multiples of one tone, or of two."""

import math
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.base.frequencies import frequency_text, setting_text

# Limit: the periods of ω in one period of a forcing, and the waves of its fastest term there.
MOST_CYCLES, MOST_WAVES = 64, 256
# Limit: the integers by which a frequency follows from both of two tones; and the fraction by
# which it follows from one of them.
_LARGEST_MULTIPLE, _LARGEST_NUMERATOR, _LARGEST_DIVISOR = 8, 32, 12
# Derived: the relative rounding error of a short product, such as 2π × 50 / 3, with room.
_SAME = 1e-13


class Tones(NamedTuple):
    """Two base frequencies, of which all in a forcing are sums of whole multiples.

    Attributes:
        multiples: For each rate, those two integers.
        sources, divisors: Each base frequency is the rate with this index over this number. The
            index −1 stands for ω.
    """

    multiples: list[tuple[int, int]]
    sources: tuple[int, int]
    divisors: tuple[int, int]


def whole_ratio(ratios: Array | float, largest_divisor: int) -> Fraction | None:
    """The fraction that all these numbers equal, if it has a small denominator."""
    found = Fraction(float(np.ravel(ratios)[0])).limit_denominator(largest_divisor)
    return found if np.all(np.abs(ratios - float(found)) <= _SAME * abs(found)) else None


def one_tone(rates: Array, omega: Array) -> Tones | None:
    """For rates (rates, values of ω) that are small rational multiples of ω at all those values."""
    ratios = [r for rate in rates if (r := whole_ratio(rate / omega, MOST_CYCLES)) is not None]
    cycles = math.lcm(*(ratio.denominator for ratio in ratios))
    multiples = [(int(ratio * cycles), 0) for ratio in ratios]
    is_small = cycles <= MOST_CYCLES and all(abs(k) <= MOST_WAVES for k, _ in multiples)
    return (
        Tones(multiples, (-1, -1), (cycles, 1)) if len(ratios) == len(rates) and is_small else None
    )


def two_tones(rates: Array, omega: Array) -> Tones:
    """Likewise for any others. The first tone is ω, if some rate is a multiple of it."""
    moving = np.flatnonzero(rates.any(axis=1)).tolist()
    has_omega = any(_combination(rates[i], omega, None) for i in moving)
    first, base = (-1, omega) if has_omega else (moving[0], rates[moving[0]])
    others = [i for i in moving if not _combination(rates[i], base, None)]
    if not others:
        raise InputError(
            f"forcing: its only tone is {frequency_text(rates[moving[0], 0])} at "
            f"{setting_text('omega', omega[0])}, which is no small rational multiple of omega; "
            "write it as sin(omega*t)"
        )
    pairs = [pair for rate in rates if (pair := _combination(rate, base, rates[others[0]]))]
    if len(pairs) < len(rates):
        raise InputError(
            "forcing: it has three or more incommensurate tones, and pdefrf takes at most two. "
            f"Multiples of omega are one tone if they repeat within {MOST_CYCLES} of its periods"
        )
    one, two = (math.lcm(*(pair[i].denominator for pair in pairs)) for i in (0, 1))
    return Tones([(int(k * one), int(m * two)) for k, m in pairs], (first, others[0]), (one, two))


def _combination(rate: Array, first: Array, second: Array | None) -> tuple[Fraction, ...] | None:
    """A small rational multiple of either tone, or a sum of small whole multiples of both."""
    for side, tone in enumerate([first] if second is None else [first, second]):
        ratio = whole_ratio(rate / tone, _LARGEST_DIVISOR)
        if ratio is not None and abs(ratio.numerator) <= _LARGEST_NUMERATOR:
            return (Fraction(0), ratio) if side else (ratio, Fraction(0))
    if second is None:
        return None
    for k, m in product(range(-_LARGEST_MULTIPLE, _LARGEST_MULTIPLE + 1), repeat=2):
        if np.all(np.abs(k * first + m * second - rate) <= _SAME * abs(k * first)):
            return Fraction(k), Fraction(m)
    return None
