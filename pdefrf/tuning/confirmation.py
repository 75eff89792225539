"""An optimiser can exploit discretisation errors, so its answer is computed a second way."""

from collections.abc import Mapping

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.errors import SolveError
from pdefrf.base.parallel import Comm
from pdefrf.base.status import Status
from pdefrf.model.system import System
from pdefrf.tuning.measure import Measure
from pdefrf.tuning.term import Term

# Fitted: the methods agree if they differ by at most this many tol. Each may be off by tol in an
# rms gain, and by a little more in a peak. It decides whether an optimum is confirmed.
_AGREEMENT = 3.0


def independent_gains(
    terms: list[Term], system: System, tol: float, comm: Comm | None
) -> tuple[str, dict[Term, Array]]:
    """The first method without finite elements that has every gain, and the gains. Collective."""
    for method in ("fourier", "periodic"):
        try:
            return method, {term: term.gains(system, tol, method, comm) for term in terms}
        except SolveError as error:
            failure = error
    raise SolveError(f"the optimum could not be confirmed: {failure}", Status.UNCONFIRMED)


def objection(
    found: Mapping[Term, Array],
    independent: Mapping[Term, Array],
    limits: Mapping[Measure, float],
    tol: float,
) -> str | None:
    """None if the gains agree and the independent ones keep the limits; else what is wrong."""
    for term, gains in found.items():
        # Point by point, so that errors of opposite sign cannot cancel in a mean.
        gap = term.of(np.abs(gains - independent[term]))
        if not gap <= _AGREEMENT * tol * term.of(gains):
            return (
                f"{term.name} is {term.of(gains):.6g} by finite elements and "
                f"{term.of(independent[term]):.6g} by an independent method, with gains that "
                f"differ by {gap:.2g}"
            )
    for measure, limit in limits.items():
        if not (value := measure._of(independent)) <= limit * (1 + tol):
            return (
                f"by an independent method {measure.name} is {value:.6g}, above its limit of "
                f"{limit:.6g}"
            )
    return None
