"""The state at rest, which is the centre of every surface."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.linalg import eigvals

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.base.errors import SolveError
from pdefrf.base.status import Status
from pdefrf.model.hazards import hazards
from pdefrf.model.split import Split
from pdefrf.numerics.scaling import equilibrated_solve, spectral_abscissa

# Fitted: after the origin, the search starts with all states at each of these values in turn.
_STARTS = (1.0, -1.0, 1e-3, 1e3, -1e-3, -1e3, 1e-9, 1e6)
# Derived: at a triple root a step gains only the factor 2/3, so machine precision takes about 90.
_NEWTON_STEPS = 120
# Limit: the halvings of a step, which are all tried at once.
_HALVINGS = 60
# Fitted: a state that a step shrinks by this factor is tried at exactly zero.
_VANISHING = 1e-6
# Fitted: a step below this share of its state is rounding error.
_SETTLED = 1e3 * EPSILON
# Derived: the rounding error of a short sum, relative to the size of its terms.
_ROUNDING = 16 * EPSILON
# Fitted: at a root the terms cancel to this share, even where a huge state would excuse more.
_CANCELLATION = 1e-9
# Fitted: implicit steps in time start at this share of the fastest time constant, and grow by
# this factor. Limit: their number, which lets them grow by 1e22.
_FIRST_TIME_STEP, _TIME_STEP_GROWTH, _RELAXATION_STEPS = 0.1, 1.4, 150
# Limit: the steps in which a bias grows.
_BIAS_STEPS = 200

HELD_BY_A_JUMP = "; only `sweep` by auto or simulate, `orbit` and `branch` let a sign() hold it"


def find_equilibrium(rates: Split, operating_point: Array) -> Array:
    """The root near an operating point that is not zero, stable or not.

    Without one: the origin if it is at rest, else the first stable root found, or else any root.
    """
    if operating_point.any():
        with np.errstate(all="ignore"):
            if (near := equilibrium_near(rates, operating_point)) is not None:
                return near
    origin = np.zeros(rates.size)
    if not rates(origin).any():
        return origin
    roots = []
    with np.errstate(all="ignore"):
        for start in _starts(origin):
            if not np.isfinite(rates(start)).all():
                continue
            for relax in (False, True):
                root = equilibrium_near(rates, _relax(rates, start) if relax else start)
                if root is not None and spectral_abscissa(eigvals(_jacobian(rates, root))) < 0:
                    return root
                # Far out, a rate that only decays towards zero underflows, and so does its slope.
                if root is not None and _jacobian(rates, root).any(axis=1).all():
                    roots.append(root)
    if roots:
        return roots[0]
    if np.isnan(rates(origin)).any():
        raise SolveError(
            "the model is undefined at the origin, and no equilibrium was found elsewhere; check "
            + (hazards(rates) or "its coefficients")
            + (", and write sign(x) for x/abs(x)" if _divides_by_abs(rates) else ""),
            Status.UNDEFINED,
        )
    hint = HELD_BY_A_JUMP * rates.has_switches
    raise SolveError(
        "no equilibrium was found with the inputs at their bias, so there is no steady state "
        f"to grow from; a constant force or inflow has nothing to balance it{hint}",
        Status.NO_EQUILIBRIUM,
    )


def under_growing_bias(rates: Split, bias: Array) -> Array | None:
    """The equilibrium that moves from the one without inputs, as these grow to the bias.

    A bias can saturate a rate at the origin, where Newton's method then has no slope to follow.
    """

    with suppress(SolveError), np.errstate(all="ignore"):
        rest = find_equilibrium(rates, np.zeros(rates.size))
        known, step = [(0.0, rest)] * 2, 1.0
        for _ in range(_BIAS_STEPS):
            (before, earlier), (share, last) = known[-2:]
            if share == 1:
                return last
            target = min(1.0, share + step)
            guess = last + (last - earlier) * (target - share) / ((share - before) or 1.0)
            found = equilibrium_near(rates, guess, target * bias)
            known += [] if found is None else [(target, found)]
            step *= 1 / 4 if found is None else 2
    return None


def _divides_by_abs(rates: Split) -> bool:
    return rates.is_kinked and "divisions" in hazards(rates)


def _starts(origin: Array) -> Iterator[Array]:
    yield origin
    for size in _STARTS:
        yield origin + size


def _jacobian(rates: Split, x: Array, u: Array | None = None) -> Array:
    return np.nan_to_num(rates.jacobian(x, u), nan=0.0, posinf=0.0, neginf=0.0)


def equilibrium_near(rates: Split, x: Array, u: Array | None = None) -> Array | None:
    """Damped Newton steps, until the residual is rounding error.

    `numerics.newton` ends on the step instead, which says little where the Jacobian is singular.
    """
    visited = set()
    for _ in range(_NEWTON_STEPS):
        jacobian, residual = _jacobian(rates, x, u), rates(x, u)
        # At a jump, the steps go back and forth for ever.
        if x.tobytes() in visited or not np.isfinite(residual).all():
            return None
        visited.add(x.tobytes())
        inverse = equilibrated_solve(jacobian, np.eye(len(x)))
        step = -inverse @ residual
        # A velocity that should be zero never passes a relative test until it is exactly zero.
        for candidate in (x, np.where(np.abs(x + step) <= _VANISHING * np.abs(x), 0.0, x)):
            if _is_root(rates, candidate, u):
                return candidate
        weights = 1 / np.maximum(np.abs(x) + np.abs(step), np.finfo(float).tiny)
        # States that are already right to rounding would drown the others.
        weights[np.abs(step) <= _SETTLED * np.abs(x)] = 0.0
        trials = x + 0.5 ** np.arange(_HALVINGS)[:, None] * step
        following = np.abs(weights * (rates(trials, u) @ inverse.T)).max(axis=1)
        accepted = np.flatnonzero(following <= np.abs(weights * step).max())
        if not (len(accepted) and step.any()):
            break
        x = trials[accepted[0]]
    return None


def _is_root(rates: Split, x: Array, u: Array | None) -> bool:
    residual, own = np.abs(rates(x, u)), rates.term_sizes(x, u)
    terms = own + np.abs(_jacobian(rates, x, u)) @ np.abs(x)
    # Beside a huge state, a constant drift would hide in the rounding of bounded terms.
    plain = residual <= _CANCELLATION * own + (rates.offset == 0) * _ROUNDING * terms
    return bool(np.isfinite(terms).all() and np.all((residual <= _ROUNDING * terms) & plain))


def _relax(rates: Split, x: Array) -> Array:
    """Follow the unforced motion with growing implicit steps, which leads towards stable rest."""
    step = _FIRST_TIME_STEP / (np.abs(eigvals(_jacobian(rates, x))).max() or 1.0)
    for _ in range(_RELAXATION_STEPS):
        jacobian = _jacobian(rates, x)
        if (growth := spectral_abscissa(eigvals(jacobian))) > 0:
            step = min(step, 0.5 / growth)
        trial = x + equilibrated_solve(np.eye(len(x)) / step - jacobian, rates(x))
        if np.isfinite(rates(trial)).all():
            x, step = trial, _TIME_STEP_GROWTH * step
        else:
            step /= 4
    return x
