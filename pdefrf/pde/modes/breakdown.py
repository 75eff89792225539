"""Why a mode's surface ends where it does."""

from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.base.status import Status
from pdefrf.model.hazards import hazards
from pdefrf.pde.modes.reduced import TURN_ANGLES
from pdefrf.pde.modes.stage import Stage
from pdefrf.pde.modes.thresholds import (
    BEYOND_RIM,
    FOLD_STEEPNESS,
    LEAST_BLAMED_POWER,
    MOST_DETUNING,
    MOST_FOLD_LIKE_POWER,
    MOST_POWER_AT_REST,
    ORBIT_SAMPLES,
    SLOW_SPIN,
    STEEPNESS_STEP,
)


class Resonance(NamedTuple):
    """A harmonic of the mode that meets another mode's frequency, near an amplitude."""

    harmonic: int
    frequency: float
    amplitude: float


def cause_of_end(stage: Stage, row: int, names: str) -> tuple[Status, str]:
    """The status and an explanation, for a surface that fails at or past a row's amplitude."""
    if (found := resonance_near(stage, row)) is not None:
        return Status.RESONANCE, (
            f"near amplitude {found.amplitude:.3g} the mode meets a {found.harmonic}:1 internal "
            f"resonance with the mode at about {found.frequency:.4g} rad/s, and no single surface "
            "passes through it"
        )
    near, mode = f"near amplitude {stage.amplitudes[row]:.4g}", stage.frame.mode
    # With damping, errors grow as r^σ, with σ = Re λ_slave / Re λ. A low σ can pass for a fold.
    powers = mode.slave_eigenvalues.real / (mode.eigenvalue.real or np.inf)
    if _steepness(stage, row) > powers[powers < MOST_FOLD_LIKE_POWER].max(initial=FOLD_STEEPNESS):
        return Status.NOT_A_GRAPH, (
            f"{near} the surface turns steeply and stops being a graph over {names}; another "
            "master pair may reach further"
        )
    if _is_undefined_beyond(stage):
        return Status.UNDEFINED, (
            f"{near} the motion reaches states where the equations are undefined; check "
            + (hazards(stage.frame.dynamics.rates) or "for an overflow")
        )
    spins = stage.reduced.spins()
    if spins.min() < SLOW_SPIN * spins[0].min():
        return Status.NO_OSCILLATION, (
            f"{near} the motion stops going round the equilibrium: it meets another equilibrium, "
            "escapes, or becomes overdamped"
        )
    if np.any(blamed := powers > LEAST_BLAMED_POWER):
        return Status.TOLERANCE, (
            f"{near} refining no longer settles the surface: another mode decays "
            f"{powers[blamed].min():.3g} times as fast, so errors grow outwards with that "
            "power of the amplitude; raise tol"
        )
    return Status.TOLERANCE, f"{near} the finest mesh does not meet the tolerance; raise tol"


def _orbit(stage: Stage, row: int) -> Array:
    """The states on a row's closed curve, evenly spaced in time."""
    time = stage.turns.time[row]
    angles = np.interp(np.linspace(0, time[-1], ORBIT_SAMPLES, endpoint=False), time, TURN_ANGLES)
    return stage.reduced.lift(np.interp(angles, TURN_ANGLES, stage.turns.closed[row]), angles)


def resonance_near(stage: Stage, row: int) -> Resonance | None:
    """The internal resonance near a row's amplitude, or None.

    The candidate is the slave and harmonic with the largest second difference in amplitude. It is
    a resonance if that harmonic is near the slave's frequency, taken from the Jacobian's mean over
    the orbit, and the slave's decay rate is below the mode's frequency.
    """
    frame, row = stage.frame, max(row, 2)
    inner, middle, outer = (_orbit(stage, row - k) for k in (2, 1, 0))
    bend = np.abs(np.fft.rfft((outer - 2 * middle + inner) @ frame.inverse[2:].T, axis=0))
    jacobian = frame.dynamics.rates.jacobian(outer).mean(axis=0)
    if not frame.slaves or not np.isfinite(jacobian).all():
        return None
    loaded, omega = np.linalg.eigvals(jacobian), stage.turns.omega[row]
    effect = ratio(np.abs(frame.basis[:, 2:]), stage.sizes[row][:, None]).max(axis=0)
    harmonic, slave = np.unravel_index(np.argmax(bend * effect), bend.shape)
    at_rest = frame.mode.slave_eigenvalues[slave]
    value = loaded[np.abs(loaded - complex(at_rest.real, abs(at_rest.imag))).argmin()]
    detuning = abs(value.imag) / stage.turns.omega - harmonic
    if harmonic < 2 or abs(detuning[row]) > MOST_DETUNING or -value.real > omega:
        return None
    # The detuning's change of sign locates the resonance better than the largest error does,
    # since even a rough surface has an accurate backbone.
    crossed = np.flatnonzero(detuning * detuning[0] < 0)
    amplitude = stage.amplitudes[crossed[0] if len(crossed) else row]
    return Resonance(int(harmonic), abs(value.imag), float(amplitude))


def _steepness(stage: Stage, row: int) -> float:
    """The largest local exponent r |∂x/∂r| / |x| of a state, over its exponent at rest."""
    r = stage.curves[row]
    angles = np.linspace(0, 2 * np.pi, len(r), endpoint=False)
    inner = stage.reduced.lift((1 - STEEPNESS_STEP) * r, angles)
    slope = (stage.reduced.lift(r, angles) - inner) / STEEPNESS_STEP
    # The second amplitude is twice the first, so a state that starts as r^p grows by 2^p.
    first, second = np.abs(stage.states[:2] - stage.frame.rest).max(axis=1)
    power_at_rest = np.log2(np.clip(np.nan_to_num(ratio(second, first)), 2, 2**MOST_POWER_AT_REST))
    return float((ratio(np.abs(slope).max(axis=0), stage.sizes[row]) / power_at_rest).max())


def _is_undefined_beyond(stage: Stage) -> bool:
    beyond = stage.reduced.lift(BEYOND_RIM * stage.reduced.chart.rim(TURN_ANGLES), TURN_ANGLES)
    return not np.isfinite(stage.frame.dynamics.rates(beyond)).all()
