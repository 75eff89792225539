"""The result of `Structure.condense`: a small nonlinear model, and the way back to the mesh."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from dolfinx import io

from pdefrf.base.arguments import whole
from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike, replacing
from pdefrf.base.errors import InputError, located, unknown
from pdefrf.base.parallel import on_root
from pdefrf.base.tables import ShownAsTable, Table
from pdefrf.base.threads import exclusive
from pdefrf.builders.solids.drift import Drift, drift
from pdefrf.builders.solids.equations import SmallModel
from pdefrf.builders.solids.motions import Motion
from pdefrf.builders.solids.nodal import nodal_parts
from pdefrf.builders.solids.polynomials import Polynomial
from pdefrf.builders.solids.selection import Resonance
from pdefrf.builders.solids.solid import Solid
from pdefrf.model.parser import as_text, number
from pdefrf.model.system import System, system_from_dict
from pdefrf.model.text import merged, named_entries, renamed_definitions

if TYPE_CHECKING:
    from pdefrf.results.backbone import Backbone
    from pdefrf.results.orbit import Orbit

# Limit: the steps of a cross-check, and the frames of a file.
_MOST_STEPS, _MOST_FRAMES = 1_000_000, 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Condensed(ShownAsTable):
    """A DOLFINx structure in a few coordinates, with its nonlinear stiffness and inertia.

    Wherever a method takes an orbit, a `Backbone` stands for its last orbit. On a distributed mesh,
    all ranks must call `lift`, `write` and `cross_check`.

    Attributes:
        modes: For each coordinate, the number of its mode from 1, or 0 for an artificial mode.
        frequencies: Those modes' frequencies at rest, in rad/s.
        error: The estimated relative error of frequencies and amplitudes in free oscillations of
            the leading modes, and so near their resonances.
        forced_error: That under any forces up to ``cutoff``, with all other coordinates at their
            limits. It is below ten times ``tol``.
        cutoff: In rad/s. The response to faster forcing lacks the modes that were left out,
            and comes with a warning.
        resonances: The modes that meet a low harmonic of a leading mode within the range.
    """

    modes: tuple[int, ...]
    frequencies: Array
    tol: float
    error: float
    forced_error: float
    cutoff: float
    resonances: tuple[Resonance, ...]
    _solid: Solid
    _shape: Polynomial
    _model: SmallModel

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return len(self.modes)

    @property
    def limits(self) -> Mapping[str, float]:
        """Each coordinate's name, and the size beyond which the system has no value."""
        return MappingProxyType(self._model.limits)

    def to_system(
        self,
        forces: Mapping[str, str | float],
        *,
        damping_ratio: float | str = 0.0,
        parameters: Mapping[str, float | str] | None = None,
        definitions: Mapping[str, str | float] | None = None,
        outputs: Mapping[str, str | float] | None = None,
        inputs: Iterable[str] = ("u",),
        units: Mapping[str, str] | None = None,
        description: str = "",
    ) -> System:
        """The structure under loads and local forces, as in `Structure.to_system`.

        Its first states are the names of the range and their velocities. Every name of `limits` may
        appear in forces and outputs. The system needs no DOLFINx.
        """
        model, texts = self._model, {}
        for name, force in named_entries("forces", forces).items():
            with located(f"forces.{name}"):
                if name not in self._solid.rows:
                    raise unknown("degree of freedom", name, self._solid.rows)
                if name not in model.interface:
                    raise InputError("it can carry no force; add it to `interface` in condense")
                texts[name] = as_text(force)
        if not texts:
            raise InputError('forces: nothing drives the structure; give one, such as y = "u"')
        with located("damping_ratio"):
            ratio = damping_ratio if isinstance(damping_ratio, str) else number(damping_ratio)
        own = {f"{name}_force": force for name, force in texts.items()}
        own |= {"modal_damping": str(ratio), **model.definitions()}
        keys = {f"{name}_force": f"forces.{name}" for name in texts}
        with renamed_definitions({**keys, "modal_damping": "damping_ratio"}):
            tables = {
                "equations": model.equations(list(texts), ratio != 0),
                "parameters": parameters,
                "definitions": merged("definitions", own, definitions),
                "outputs": outputs or {name: name for name in self._solid.rows},
                "inputs": inputs,
                "units": units,
                "description": description,
                "cutoff": self.cutoff,
            }
            return system_from_dict(tables)

    @exclusive()
    def lift(self, orbit: "Orbit | Backbone", phase: float = 0.0) -> Any:
        """The displacement as a new `dolfinx.fem.Function`, at a phase of the orbit's period.

        Args:
            phase: In radians, with 2π for the whole period.
        """
        with located("phase"):
            share = number(phase) / (2 * np.pi)
        motion = Motion.of(orbit, self._model)
        return self._lifted(motion, share * motion.period)

    @exclusive()
    def write(self, orbit: "Orbit | Backbone", path: PathLike, *, frames: int = 24) -> None:
        """Write one period of the displacement for ParaView: a .pvd file and its parts."""
        motion, target = Motion.of(orbit, self._model), Path(path)
        count, comm = whole("frames", frames, 1, _MOST_FRAMES), self._solid.body.comm
        if target.suffix != ".pvd":
            raise InputError(f"{target}: the name must end in .pvd")
        on_root(comm, lambda: _make_empty(target))
        with io.VTKFile(comm, target, "w") as file:
            for time in motion.period * np.arange(count) / count:
                file.write_function(nodal_parts(self._lifted(motion, time)), float(time))

    @exclusive()
    def cross_check(self, orbit: "Orbit | Backbone", *, steps: int = 200) -> Drift:
        """Integrate the full model for one period from the lifted orbit, and measure its drift.

        Args:
            steps: Of the coarser of two integrations.
        """
        motion, count = Motion.of(orbit, self._model), whole("steps", steps, 2, _MOST_STEPS)
        return drift(self._solid, self._shape, self._model, motion, count)

    def _lifted(self, motion: Motion, time: float) -> Any:
        position, _ = self._model.scaled(motion.states(np.array([time])))
        return self._solid.body.function(self._shape(position[0]))

    def _table(self) -> Table:
        rows = [
            [name, str(mode or "artificial"), f"{omega:.7g}", f"{limit:.4g}"]
            for (name, limit), mode, omega in zip(
                self.limits.items(), self.modes, self.frequencies, strict=True
            )
        ]
        note = (
            f"The estimated error is {self.error:.1e} in free oscillations, and up to "
            f"{self.forced_error:.1e} under forces below {self.cutoff:.4g} rad/s."
        )
        note += "".join(f"\n{resonance}" for resonance in self.resonances)
        title = f"{self._solid.body.size:,} unknowns condensed to {self.size}"
        return Table(title, ("coordinate", "mode", "omega (rad/s)", "limit"), rows, note)


def _make_empty(path: Path) -> None:
    """DOLFINx would fail on one rank alone, and without a word on why."""
    with replacing(path) as temporary:
        temporary.touch()
