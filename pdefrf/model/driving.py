"""A system under the forcing that one request asks for."""

import logging
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError
from pdefrf.base.frequencies import frequency_text, setting_text
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.excitation import past_jumps
from pdefrf.model.forcing import AMPLITUDE, Forcing
from pdefrf.model.formula import Formula
from pdefrf.model.system import System, dynamics_of
from pdefrf.model.tones import MOST_CYCLES, one_tone, two_tones
from pdefrf.model.two_tones import TwoTones
from pdefrf.numerics.waveform import phases

# Fitted: arbitrary frequencies, as multiples of a typical one. What holds at all holds at any.
_PROBES = np.array([1.0, 1 / np.e**0.5, np.pi**0.5])
# Fitted: the phases at which a forcing is checked to be defined.
_CHECKED_PHASES = 1024
# Fitted, chooses what is shown: an offset of this share of the response adds 1 % to its rms gain.
_HIDING = 0.1

logger = logging.getLogger(__name__)


def driven(
    system: System, input: str | None, omega: Any, amplitude: Any, *, sweeps_omega: bool = False
) -> Dynamics:
    """For one or more frequencies and amplitudes. Two tones are those of the first frequency.

    Args:
        sweeps_omega: Whether the forcing must be periodic at any ω to count as periodic.
    """
    if (forcing := forcing_of(system, input)) is None:
        return dynamics_of(system, input)
    if not np.max(amplitude):
        if any(wave.subs(AMPLITUDE, 0) != 0 for wave in forcing.varying.values()):
            raise InputError(
                "amplitude 0 asks for a free motion, but a part of the forcing goes on; remove it, "
                "or let it grow with the amplitude"
            )
        return dynamics_of(system)
    if not any(expression.has(AMPLITUDE) for expression in forcing.varying.values()):
        raise InputError(
            "forcing: nothing in it depends on the amplitude, to which gains refer; add a term "
            "such as amplitude*sin(omega*t)"
        )
    omegas, ends = np.ravel(omega), (float(np.min(amplitude)), float(np.max(amplitude)))
    dynamics = _driven(system, float(omegas[0]), *ends, sweeps_omega)
    grid = (
        phases(_CHECKED_PHASES),
        np.array(ends)[:, None, None],
        np.array([[min(omegas)], [max(omegas)]]),
    )
    if not (is_defined := np.isfinite(dynamics.excitation(*grid)).all(axis=(0, 1, 2))).all():
        name = dynamics.excitation.inputs[is_defined.argmin()]
        raise InputError(f"forcing.{name}: it is undefined or infinite at some time")
    return dynamics


def periodically_driven(
    system: System, input: str | None, omega: Any, amplitude: Any, *, sweeps_omega: bool = False
) -> Dynamics:
    """`driven`, for a solver that needs a period."""
    dynamics = driven(system, input, omega, amplitude, sweeps_omega=sweeps_omega)
    if isinstance(tones := dynamics.excitation, TwoTones):
        first, second = map(frequency_text, tones.frequencies)
        cause = f"of {first} and {second} do not repeat within {MOST_CYCLES} periods"
        cause = "change their ratio with omega" if sweeps_omega else cause
        raise InputError(
            f"forcing: its two tones {cause}, so the motion has no period; use `sweep` or "
            "`attractor`"
        )
    return dynamics


def warn_beyond_cutoff(system: System, dynamics: Dynamics, omega: Any) -> None:
    """No solver's error shows the modes that a reduction has left out."""
    excitation, fastest = dynamics.excitation, float(np.max(omega))
    if isinstance(excitation, TwoTones):
        fastest = max(fastest, *np.abs(excitation.frequencies))
    elif excitation.is_harmonic:
        fastest *= max(excitation.orders) / excitation.cycles
    if system._cutoff and fastest > system._cutoff:
        logger.warning(
            "The forcing reaches %s, but the model holds only up to its cutoff of %s. Beyond that "
            "it lacks modes, and the stated errors do not include them; reduce or condense the "
            "structure with a higher `cutoff`.",
            *(frequency_text(value, 4) for value in (fastest, system._cutoff)),
        )


def dynamics_behind(result: Any, amplitudes: Any = ()) -> Dynamics:
    """That of a result, for its own amplitudes and for any others."""
    system, amplitude = result.system, np.append(amplitudes, result.amplitude)
    input = None if system.forcing else result.input
    return driven(system, input, result.omega, amplitude, sweeps_omega=np.ndim(result.omega) > 0)


def forcing_of(system: System, input: str | None) -> Forcing | None:
    """None if the system is driven by the plain sine. Refuses an input beside a forcing."""
    dynamics_of(system, input)
    if system._forcing and input is not None:
        raise InputError(
            f"input {input!r}: the model's forcing already says what drives each input; change "
            "that, with --force or with_forcing"
        )
    return system._forcing


def refuse_to_vary(dynamics: Dynamics, names: Any) -> None:
    """A parameter in a wave's frequency would change the period."""
    if isinstance(formula := dynamics.excitation, Formula):
        for name in names:
            if any(rate.has(sympy.Symbol(name)) for rate in formula.forcing.phases):
                raise InputError(
                    f"{name} sets a frequency of the forcing, and so its period, which must stay "
                    "fixed here; use `sweep` for each value"
                )


def all_inputs(dynamics: Dynamics, angles: Array, amplitude: Any, omega: float) -> dict[str, Array]:
    """Each input that is driven or has a bias, with that bias; at a jump, just after it."""
    excitation, shape = dynamics.excitation, np.broadcast_shapes(angles.shape, np.shape(amplitude))
    u = np.moveaxis(excitation(angles + past_jumps(excitation), amplitude, omega), -1, 0)
    waves = dict(zip(excitation.inputs, u, strict=True))
    return {
        name: waves.get(name, np.zeros(shape)) + dynamics.bias.get(name, 0.0)
        for name in {**waves, **dynamics.bias}
    }


def driven_names(result: Any) -> str:
    """The inputs that the amplitude drives, for a title."""
    varying = result.system._forcing.varying if result.system.forcing else {}
    return ", ".join(name for name, u in varying.items() if u.has(AMPLITUDE)) or result.input


def hidden_by_offset(
    system: System, input: str, amplitude: Any, ac_gain: Mapping[str, Any]
) -> list[str]:
    """The outputs whose value at rest would hide their response in an rms gain, at some point."""
    dynamics = dynamics_of(system, input)
    try:
        at_rest = np.abs(np.nan_to_num(dynamics.outputs(dynamics.equilibrium), posinf=0, neginf=0))
    except SolveError:
        return []
    offsets = dict(zip(system.outputs, at_rest, strict=True))
    amplitude = np.where(amplitude, amplitude, 1.0)
    return [
        n for n, ac in ac_gain.items() if np.any((ac > 0) & (offsets[n] > _HIDING * ac * amplitude))
    ]


@lru_cache(maxsize=8)
def _driven(
    system: System, omega: float, lowest: float, highest: float, sweeps_omega: bool
) -> Dynamics:
    forcing, omegas = system._forcing, omega * _PROBES
    assert forcing is not None
    values = {name: system.parameters[name] for name in forcing.parameters}
    operands = [*[np.nan] * len(forcing.phases), omegas, np.nan, *np.array(list(values.values()))]
    rates = np.array([rate + 0 * omegas for rate in forcing.rates(operands)]).reshape(
        -1, len(omegas)
    )
    if not np.isfinite(rates).all():
        raise InputError("forcing: the frequency of a wave is undefined or infinite")
    used = slice(None if sweeps_omega else 1)
    if tones := one_tone(rates[:, used], omegas[used]):
        formula = Formula(forcing, tones, values, omega, lowest, highest)
        return dynamics_of(system).under(formula)
    # A tone may be zero at this ω, so their relation is read off at the others.
    tones = two_tones(rates, omegas) if rates[:, 0].all() else two_tones(rates[:, 1:], omegas[1:])
    first, second = (np.append(rates[:, 0], omega)[list(tones.sources)] / tones.divisors).tolist()
    if first < 0:
        first, tones = -first, tones._replace(multiples=[(-k, m) for k, m in tones.multiples])
    if first == 0:
        place = setting_text("omega", omega)
        raise InputError(f"forcing: its first tone has the frequency zero at {place}")
    both = TwoTones(forcing, tones, values, omega, lowest, highest, (first, second))
    if both.terms is None:
        raise InputError(
            "forcing: two incommensurate tones must be sums or products of sin and cos; put other "
            "functions of them in the equations"
        )
    return dynamics_of(system).under(both)
