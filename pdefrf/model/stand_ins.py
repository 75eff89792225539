"""Tells a model's splits which of their states are the outputs of elements."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.model.delays import Delays
from pdefrf.model.elements import Element, Law
from pdefrf.model.functions import Smoothness
from pdefrf.model.split import Memory, Split


def marked(
    rates: Split, with_arguments: Split, elements: Sequence[Element], settings: Array, cycles: int
) -> Split:
    """The rates with their `delays` and their `memory`, and the smoothness of those states.

    Args:
        with_arguments: As in `Memory`.
        cycles: The factor on all rates, by which the solvers' time runs more slowly.
    """
    count, depth = len(elements), max(element.depth for element in elements)
    smoothness = (Smoothness.SMOOTH,) * count
    for _ in range(depth):
        of_arguments = replace(with_arguments, state_smoothness=smoothness).row_smoothness[-count:]
        smoothness = tuple(map(Element.smoothness, elements, map(Smoothness, of_arguments)))
    rates = replace(rates, state_smoothness=smoothness)
    laws = np.array([element.law for element in elements], np.int32)
    delayed = np.count_nonzero(laws == Law.DELAY)
    if Smoothness.JUMP in smoothness[:delayed]:
        raise InputError(
            "delay() acts directly on an input that jumps; shift that input in [forcing], or "
            "delay a state that it drives"
        )
    if delayed:
        rows = rates.size - count + np.arange(delayed)
        rates = replace(rates, delays=Delays(rows, settings[:delayed] / cycles))
    if delayed < count:
        settings = np.where(laws == Law.RATE_LIMIT, cycles * settings, settings)
        memory = Memory(laws[delayed:], settings[delayed:], depth, with_arguments)
        rates = replace(rates, memory=memory)
    return rates


def refusal(who: str, element: Element, among: Sequence[Element]) -> InputError:
    """One that names what can take all of a model's elements."""
    if all(other.law == Law.DELAY for other in among):
        takers = (
            "auto, simulate, fem, periodic or fourier; or `solve` on its own rings, `orbit` or "
            "`branch`"
        )
    elif any(other.law == Law.DELAY for other in among):
        takers = "auto or simulate; or `orbit` or `branch`"
    else:
        takers = "auto or simulate; or `orbit`, `branch` or `attractor`"
    return InputError(
        f"{who} cannot take {element.function}(); use `sweep` under a periodic forcing with the "
        f"method {takers}"
    )
