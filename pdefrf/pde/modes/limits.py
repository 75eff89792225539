"""Why a mode's surface ends where it does."""

import numpy as np

from pdefrf.arrays import Array, ratio
from pdefrf.pde.modes.reduced import TURN_ANGLES
from pdefrf.pde.modes.stage import Stage

_POINTS = 128
_STEEP = 2.5
# The largest distance of a ratio of frequencies from a whole number, at a resonance.
_DETUNING = 0.3


def cause_of_end(stage: Stage, row: int, names: str) -> tuple[str, str]:
    """The status and an explanation, for a surface that fails at or past a row's amplitude."""
    near = f"near amplitude {stage.amplitudes[row]:.4g}"
    if (resonance := _resonance(stage, row)) is not None:
        harmonic, frequency = resonance
        return "resonance", (
            f"{near} the mode meets a {harmonic}:1 internal resonance with the mode at about "
            f"{frequency:.4g} rad/s, and no single surface passes through it"
        )
    if _steepness(stage, row) > _STEEP:
        return "not-a-graph", (
            f"{near} the surface turns steeply and stops being a graph over {names}; another "
            "master pair may reach further"
        )
    if _is_undefined_beyond(stage):
        return "undefined", (
            f"{near} the motion reaches states where the equations are undefined; check the "
            "arguments of log, sqrt, powers and divisions"
        )
    spins = stage.reduced.spins()
    if spins.min() < 0.3 * spins[0].min():
        return "no-oscillation", (
            f"{near} the motion stops going round the equilibrium: it meets another equilibrium, "
            "escapes, or becomes overdamped"
        )
    slowest, decay = stage.frame.mode.eigenvalue.real, stage.frame.mode.slave_eigenvalues.real
    if slowest < 0 and decay.min(initial=0.0) < 2 * slowest:
        return "tolerance", (
            f"{near} refining no longer settles the surface: another mode decays "
            f"{decay.min() / slowest:.3g} times as fast, so errors grow outwards with that power "
            "of the amplitude; raise tol"
        )
    return "tolerance", f"{near} the finest mesh does not meet the tolerance; raise tol"


def _orbit(stage: Stage, row: int) -> Array:
    """The states on a row's closed curve, evenly spaced in time."""
    time = stage.turns.time[row]
    angles = np.interp(np.linspace(0, time[-1], _POINTS, endpoint=False), time, TURN_ANGLES)
    return stage.reduced.lift(np.interp(angles, TURN_ANGLES, stage.turns.closed[row]), angles)


def _resonance(stage: Stage, row: int) -> tuple[int, float] | None:
    """A harmonic that has another mode's frequency, and leads how that mode changes outwards."""
    frame, row = stage.frame, max(row, 2)
    inner, middle, outer = (_orbit(stage, row - k) for k in (2, 1, 0))
    bend = np.abs(np.fft.rfft((outer - 2 * middle + inner) @ frame.inverse[2:].T, axis=0))
    jacobian = frame.dynamics.rates.jacobian(outer, 0.0).mean(axis=0)
    if not frame.slaves or not np.isfinite(jacobian).all():
        return None
    loaded, omega = np.linalg.eigvals(jacobian), stage.turns.omega[row]
    effect = ratio(np.abs(frame.basis[:, 2:]), stage.sizes[row][:, None]).max(axis=0)
    harmonic, slave = np.unravel_index(np.argmax(bend * effect), bend.shape)
    at_rest = frame.mode.slave_eigenvalues[slave]
    value = loaded[np.abs(loaded - complex(at_rest.real, abs(at_rest.imag))).argmin()]
    is_resonant = abs(abs(value.imag) / omega - harmonic) < _DETUNING and -value.real < omega
    return (int(harmonic), abs(value.imag)) if harmonic > 1 and is_resonant else None


def _steepness(stage: Stage, row: int) -> float:
    """The largest slope of the surface outwards, over the slope of its chord from rest."""
    r = stage.curves[row]
    angles = np.linspace(0, 2 * np.pi, len(r), endpoint=False)
    change = (stage.reduced.lift(r, angles) - stage.reduced.lift(0.99 * r, angles)) / 0.01
    # Against the whole mode's size, since a slave that grows as r³ is not steep for that.
    reach = np.abs(stage.frame.modal) @ np.abs(stage.frame.to_modal) @ stage.sizes[row]
    slope = np.abs(change).max(axis=0)
    order = ratio(stage.sizes[row], stage.sizes[row // 8] * (row + 1) / (row // 8 + 1))
    return float(
        (ratio(slope, np.maximum(stage.sizes[row], 0 * reach)) / np.clip(order, 1, 3)).max()
    )


def _is_undefined_beyond(stage: Stage) -> bool:
    beyond = stage.reduced.lift(1.1 * stage.reduced.chart.rim(TURN_ANGLES), TURN_ANGLES)
    return not np.isfinite(stage.frame.dynamics.rates(beyond, 0.0)).all()
