"""The box scheme's equations on one grid, solved from a guess that may be poor."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.numerics.newton import NOISE, Patience, damped_newton, line_search
from pdefrf.numerics.samples import largest_entries, peak, swing
from pdefrf.numerics.scaling import state_scales
from pdefrf.periodic.box import Box, Linearisation, has_slow_mode

# Fitted: when a solve has failed. It is patient, since far out on a diode's exponential each step
# gains only a factor of e.
PATIENCE = Patience(iterations=60, setbacks=12, least_damping=1e-10)
# Fitted: 1 / (Ω Δτ) for the steps Δτ of `relaxed`, from short to long. They only shape a guess.
_RELAXATION_RATES = np.geomspace(2, 0.01, 40)


@dataclass(frozen=True)
class GridSolution:
    """A solution of the box scheme, with the last Newton step as a bound on what is left."""

    states: Array
    last_step: Array
    linearisation: Linearisation
    rounding: Array


class _Linearised(Linearisation):
    """A linearisation that also knows how far rounding can move each state."""

    def __init__(self, box: Box, x: Array, jacobians: Array, rounding: Array) -> None:
        scales = state_scales(peak(x), largest_entries(jacobians), box.frequency)
        super().__init__(box, jacobians, scales, has_slow_mode(jacobians, box.frequency))
        self.rounding = rounding

    def weights(self, x: Array, step: Array, accuracy: float) -> Array:
        return 1 / np.maximum(np.maximum(swing(x), peak(step)) + self.rounding / accuracy, TINY)


def solve_on_grid(box: Box, x: Array, accuracy: float) -> GridSolution | None:
    """Iterate until a step is below ``accuracy`` times each state's swing. None on failure."""
    # Damping stalls against a stiff stop, where full steps soon find the points in contact.
    full_steps = [replace(PATIENCE, least_damping=1)] if box.rates.is_kinked else []
    with np.errstate(all="ignore"):
        for patience in (PATIENCE, *full_steps):
            if root := damped_newton(partial(_linearised, box), x, accuracy, patience):
                found = GridSolution(*root, root.linearised.rounding)
                if _is_balanced(box, found, accuracy):
                    return found
    return None


def _linearised(box: Box, x: Array) -> _Linearised | None:
    jacobians = box.jacobians(x)
    rounding = box.rounding(x, jacobians)
    is_finite = np.isfinite(rounding).all() and np.isfinite(jacobians).all()
    return _Linearised(box, x, jacobians, rounding) if is_finite else None


def relaxed(box: Box, x: Array) -> Array:
    """A better guess, from growing implicit Euler steps of ∂x/∂τ = f − ∂x/∂t in a slow time τ.

    This settles as a simulation would, so it gets past resonances that mislead Newton's method.
    """
    with np.errstate(all="ignore"):
        for rate in box.frequency * _RELAXATION_RATES:
            if (found := _implicit_step(box, x, rate)) is None:
                break
            x = found[0]
    return x


def _implicit_step(box: Box, start: Array, rate: float) -> tuple[Array, Array] | None:
    jacobians = box.jacobians(start) - rate * np.eye(start.shape[1])
    scales = state_scales(peak(start), largest_entries(jacobians), box.frequency)
    linear = Linearisation(box, jacobians, scales)

    def step_from(x: Array) -> Array:
        return -linear.solve(box.residual(x) + rate * box.increments(x - start))

    step = step_from(start)
    weights = 1 / np.maximum(peak(start) + peak(step), TINY)
    return line_search(step_from, start, step, weights, PATIENCE)


def _is_balanced(box: Box, solution: GridSolution, accuracy: float) -> bool:
    """Whether no state drifts. With a singular matrix, the steps can vanish while one does."""
    if solution.linearisation.responses is None:
        return True
    x = solution.states
    terms = peak(box.rates.term_sizes(x, box.u)) + box.frequency * swing(x)
    allowed = (max(accuracy, NOISE) * terms + solution.rounding * box.frequency) * box.step
    return bool(np.all(np.abs(box.total(x)) <= allowed * box.points))
