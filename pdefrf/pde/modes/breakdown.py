"""Why a mode's surface ends where it does."""

from typing import NamedTuple

import numpy as np

from pdefrf.base.arrays import Array, ratio
from pdefrf.base.frequencies import frequency_text
from pdefrf.base.status import Status
from pdefrf.model.advice import advice
from pdefrf.model.hazards import hazards
from pdefrf.pde.modes.reduced import TURN_ANGLES
from pdefrf.pde.modes.stage import Stage
from pdefrf.pde.modes.thresholds import (
    BEYOND_RIM,
    FOLD_STEEPNESS,
    LEAST_BEND,
    LEAST_BLAMED_POWER,
    MOST_DETUNING,
    MOST_FOLD_LIKE_POWER,
    MOST_POWER_AT_REST,
    ORBIT_SAMPLES,
    RESONANCE_REACH,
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
            f"resonance with the mode at about {frequency_text(found.frequency, 4)}, and no "
            "single surface passes through it"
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
        if stage.frame.dynamics.ranges:
            return Status.UNDEFINED, f"{near} {advice(Status.UNDEFINED, stage.frame.dynamics)}"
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

    The candidates are the slaves and harmonics with the largest second differences in amplitude.
    One is a resonance if that harmonic meets the slave's frequency, taken from the Jacobian's mean
    over each orbit, and the slave's decay rate is below the mode's frequency. A harmonic that only
    stays near it counts unless the surface is steep, since a fold bends every harmonic.
    """
    frame, row = stage.frame, max(row, 2)
    inner, middle, outer = (_orbit(stage, row - k) for k in (2, 1, 0))
    bend = np.abs(np.fft.rfft((outer - 2 * middle + inner) @ frame.inverse[2:].T, axis=0))
    bend *= ratio(np.abs(frame.basis[:, 2:]), stage.sizes[row][:, None]).max(axis=0)
    orbits = (_orbit(stage, k) for k in range(len(stage.amplitudes)))
    jacobians = np.array([frame.dynamics.rates.jacobian(x).mean(axis=0) for x in orbits])
    if not frame.slaves or not np.isfinite(jacobians).all():
        return None
    loaded, amplitudes = np.linalg.eigvals(jacobians), stage.amplitudes
    for index in np.argsort(-bend, axis=None)[: np.sum(bend >= LEAST_BEND * bend.max())]:
        harmonic, slave = divmod(int(index), frame.slaves)
        values = _followed(loaded, frame.mode.slave_eigenvalues[slave])
        detuning = values.imag / stage.turns.omega - harmonic
        if harmonic < 2 or -values[row].real > stage.turns.omega[row]:
            continue
        # The detuning's change of sign locates the resonance better than the largest error does,
        # since even a rough surface has an accurate backbone.
        is_near = abs(detuning[row]) <= MOST_DETUNING
        if is_near and len(crossed := np.flatnonzero(detuning * detuning[0] < 0)):
            return Resonance(harmonic, values[crossed[0]].imag, float(amplitudes[crossed[0]]))
        slope = (detuning[row] - detuning[row - 2]) / np.log(amplitudes[row] / amplitudes[row - 2])
        is_about_to = detuning[row] * (detuning[row] + RESONANCE_REACH * slope) <= 0
        is_largest = bend.flat[index] == bend.max()
        if is_near and (is_about_to or (is_largest and _steepness(stage, row) < FOLD_STEEPNESS)):
            return Resonance(harmonic, values[row].imag, float(amplitudes[row]))
    return None


def _followed(eigenvalues: Array, at_rest: complex) -> Array:
    """From each row of eigenvalues, the one that continues the last, in the upper half plane."""
    found = [complex(at_rest.real, abs(at_rest.imag))]
    for row in eigenvalues:
        found.append(row[np.abs(row - found[-1]).argmin()])
    return np.array(found[1:], dtype=complex)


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
