"""The quantities that users vary, and the problem at the start of their ranges."""

import logging
from collections.abc import Sequence

import numpy as np

from pdefrf.base.arguments import positive
from pdefrf.base.errors import InputError, located, unknown
from pdefrf.model.driving import periodically_driven, refuse_to_vary
from pdefrf.model.parser import number
from pdefrf.model.system import System
from pdefrf.periodic.continuation.parameter import FreeParameter
from pdefrf.periodic.problem import OrbitProblem

# Limit: the narrowest range, relative to its ends, that leaves digits for steps within it.
_NARROWEST = 1e-9
# Fitted: an amplitude of zero stands for this share of the other end, where the gains are linear.
_NEAR_ZERO = 1e-6

_OWN = ("omega", "amplitude")

logger = logging.getLogger(__name__)


def read_ends(span: object) -> tuple[float, float]:
    values = np.asarray(span, dtype=object)
    if values.shape != (2,):
        raise InputError(f"expected the values to go from and to, not {span!r:.60}")
    first, last = map(number, values)
    if abs(last - first) <= _NARROWEST * max(abs(first), abs(last)):
        raise InputError("its ends must differ")
    return first, last


def read_span(system: System, vary: str, span: Sequence[float]) -> tuple[float, float]:
    names = [*_OWN, *system.parameters]
    if not isinstance(vary, str) or vary not in names:
        raise unknown("quantity to vary", vary, names)
    with located(f"the range of {vary}"):
        first, last = read_ends(span)
        if vary == "amplitude":
            # Gains are undefined at zero, and have their limits just beside it.
            first, last = first or _NEAR_ZERO * last, last or _NEAR_ZERO * first
        for end in (first, last):
            if vary in _OWN:
                positive(vary, end)
            else:
                system.with_parameters(**{vary: end})
    return first, last


def first_problem(
    system: System,
    input: str | None,
    varied: Sequence[FreeParameter],
    omega: float | None,
    amplitude: float | None,
    periods: int,
) -> OrbitProblem:
    """With a forcing that holds over the ranges. Omega and the amplitude are fixed or varied."""
    ends = {own.name: (own.first, own.last) for own in varied}
    values = []
    for name, value in zip(_OWN, (omega, amplitude), strict=True):
        if name in ends and value is not None:
            raise InputError(f"{name} is varied, so it cannot also be given a fixed value")
        if name not in ends and value is None:
            verb = "are" if len(ends) > 1 else "is"
            raise InputError(f"{name} is needed when {' and '.join(ends)} {verb} varied")
        values.append(ends.get(name) or (positive(name, value),))
        if name in ends and name in system.parameters:
            logger.warning(
                "The input's %s is varied, while the parameter of that name stays at %g. To let "
                "the drive depend on it, write that in [forcing]; to vary the parameter, rename "
                "it.",
                name,
                system.parameters[name],
            )
    changed = {name: first or last for name, (first, last) in ends.items() if name not in _OWN}
    at_start = system.with_parameters(**changed) if changed else system
    dynamics = periodically_driven(at_start, input, *values, sweeps_omega="omega" in ends)
    refuse_to_vary(dynamics, list(ends))
    return OrbitProblem(dynamics, values[0][0], values[1][0], periods)
