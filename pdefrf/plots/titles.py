"""Titles that let a picture stand alone: the model, then what is shown, with its units."""

from collections.abc import Collection
from typing import Any

from matplotlib.figure import Figure

from pdefrf.model.system import System
from pdefrf.plots.style import amplitude_name, frequency_axis, literal

# Limit: the parameters, and the characters in a line, that fit in a title.
_MOST_PARAMETERS, _LINE = 5, 80


def entitle(figure: Figure, system: System, shown: str = "", varied: Collection[str] = ()) -> None:
    """Name the model, and below it what is shown. Varied parameters have no one value to name."""
    lines = filter(None, [model_line(system, varied), shown])
    figure.suptitle(literal("\n".join(lines)), fontsize=11, wrap=True)


def model_line(system: System, varied: Collection[str] = ()) -> str:
    """The description, or else the equations if they are short, and the parameters if few."""
    equations = ",  ".join(f"{state}' = {rate}" for state, rate in system.equations.items())
    name = system.description or (equations if len(equations) <= _LINE else "")
    # No-break spaces keep each parameter on one line where the title wraps.
    values = [f"{key}\xa0=\xa0{v:.5g}" for key, v in system.parameters.items() if key not in varied]
    if not 0 < len(values) <= _MOST_PARAMETERS:
        return name
    listed = ", ".join(values)
    gap = ", " if len(name) + len(listed) <= _LINE else "\n"
    return f"{name}{gap}with {listed}" if name else listed


def frequency_text(omega: float, Hz: bool) -> str:
    return f"{omega * frequency_axis(Hz)[0]:.5g} {'Hz' if Hz else 'rad/s'}"


def amplitude_unit(result: Any) -> str:
    """The unit to write after an amplitude, with its space, if the model gives one.

    A result that does not record its input has a unit only if all inputs share it.
    """
    system = result.system
    is_known = system.forcing or hasattr(result, "input")
    names = [amplitude_name(result)] if is_known else system.inputs
    units = {system.units.get(name, "") for name in names}
    return f" {units.pop()}".rstrip() if len(units) == 1 else ""


def at_point(result: Any, omega: float | None, amplitude: float | None, Hz: bool) -> str:
    """Such as " at 50 Hz, amplitude 2 N". What is None or zero is left out."""
    parts = [frequency_text(omega, Hz)] if omega else []
    parts += [f"amplitude {amplitude:.5g}{amplitude_unit(result)}"] if amplitude else []
    return f" at {', '.join(parts)}" if parts else ""
