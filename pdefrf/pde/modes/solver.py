"""Newton-Krylov for a mode on one mesh.

The preconditioner has one LU for each slave mode, so its cost is linear in their number. One LU of
the coupled system would be cubic.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.parallel import Comm, on_every_rank
from pdefrf.base.threads import exclusive
from pdefrf.model.request import PetscOptions
from pdefrf.pde.field import Field
from pdefrf.pde.jit import bind
from pdefrf.pde.meshes.mesh import Mesh
from pdefrf.pde.modes.frame import Frame
from pdefrf.pde.modes.taylor import Core
from pdefrf.pde.modes.thresholds import (
    DEGREE,
    LEAST_SLAVE_SCALE,
    LEAST_WEIGHT_RADIUS,
    MOST_LINE_SEARCH_STEPS,
    MOST_NEWTON_STEPS,
    NEWTON_PATIENCE,
    OFFSET,
    ZERO_STATE_SCALE,
)
from pdefrf.pde.modes.weak_form import BlockForm, ModeForms
from pdefrf.pde.snes import MatrixFree, factorised, newton
from pdefrf.pde.spaces import Space

# isort: split
from dolfinx import fem

# Derived: the value of ``upwind`` at which the test function of `weak_form.py` has no SUPG part.
LEAST_SQUARES = 0.0
_STEP_LIMITS = {"snes_max_it": MOST_NEWTON_STEPS, "snes_linesearch_max_it": MOST_LINE_SEARCH_STEPS}

_block_form = cache(BlockForm)


@dataclass(frozen=True)
class MeshSolver:
    """Solves for one mode on given meshes. Its methods are collective over comm."""

    core: Core
    comm: Comm
    options: PetscOptions

    @exclusive()
    def solve(
        self, mesh: Mesh, start: Array, core_radius: float, upwind: float, accuracy: float
    ) -> Field | None:
        """All states on a mesh of the master plane, or None if Newton's method fails.

        Args:
            start: The first guess, with the shape of the Field's values.
            core_radius: Up to this |w|, the surface is held to the Taylor series.
            upwind: ±1 for SUPG along or against the flow, or LEAST_SQUARES.
            accuracy: The relative size of the last Newton step.
        """
        frame = self.core.frame
        w, y = frame.w_at(mesh.cell_points(DEGREE)), frame.y_of(start)
        radius = np.hypot(w[..., 0], w[..., 1])
        # Nodes that cells share must not fall on both sides of the core's edge by rounding.
        numbers = mesh.numbering(DEGREE)
        held = np.isin(numbers, numbers[radius <= max(core_radius, radius.min())])
        y[held] = self.core(w[held])
        reach = frame.modal_reach(frame.states(w, y).reshape(-1, len(frame.rest)))[2:]
        sizes = np.maximum(
            frame.slave_maxima(np.abs(y).max(axis=(0, 1))), LEAST_SLAVE_SCALE * reach
        )
        y[..., frame.at_rest] = sizes[frame.at_rest] = 0.0
        if not np.isfinite(sizes).all():
            return None
        if sizes.any():
            problem = _Scaled(
                frame=frame,
                domain=Mesh(frame.w_at(mesh.nodes) / radius.max(), mesh.cells).to_dolfinx(
                    self.comm
                ),
                states=frame.states(w, y),
                held=held,
                scales=np.r_[[radius.max()] * 2, np.maximum(sizes, ZERO_STATE_SCALE)],
                upwind=upwind,
                core=max(core_radius / radius.max(), LEAST_WEIGHT_RADIUS),
            )
            if (found := problem.solve(self._forms, y, accuracy, self.options)) is None:
                return None
            y = found * sizes
        return Field(mesh, frame.states(w, y))

    @cached_property
    def _forms(self) -> ModeForms:
        frame, built = self.core.frame, []

        def compile_all() -> None:
            built.append(ModeForms(frame, DEGREE))
            for fields in np.bincount(frame.mode.groups).tolist():
                _block_form(fields, DEGREE)

        on_every_rank(self.comm, compile_all)
        return built[0]


@dataclass(frozen=True, eq=False)
class _Scaled:
    """The problem on a distributed mesh, with the coordinates (w, y) in units of ``scales``."""

    frame: Frame
    domain: Any
    states: Array
    held: Array
    scales: Array
    upwind: float
    core: float

    def solve(
        self, forms: ModeForms, start: Array, accuracy: float, options: PetscOptions
    ) -> Array | None:
        space = Space(self.domain, DEGREE, self.frame.slaves)
        unknown = space.function(start / self.scales[2:] + OFFSET)
        direction = unknown.copy()
        constants = forms.constants(self.frame, self.scales)
        data = self._constants(forms, np.arange(self.frame.slaves), constants)
        data.update({forms.unknown: unknown, forms.direction: direction})
        residual, action = (
            bind(form, [space.dolfinx], self.domain, data)
            for form in (forms.residual, forms.action)
        )
        with self._preconditioner() as precondition:
            converged = newton(
                residual,
                MatrixFree(action, direction, precondition),
                unknown,
                [fem.dirichletbc(unknown.copy(), space.dofs_where(self.held))],
                accuracy,
                {**_STEP_LIMITS, **options},
                NEWTON_PATIENCE,
            )
        return space.values(unknown) - OFFSET if converged else None

    @contextmanager
    def _preconditioner(self) -> Iterator[Callable[[Array], Array]]:
        """One LU for each slave mode, at the first guess and without coupling: block Jacobi."""
        frame, f = self.frame, self.frame.dynamics.rates
        velocity = f(self.states) @ frame.inverse[:2].T / (frame.rate * self.scales[0])
        slopes = f.slopes(f.arguments(self.states))[:, :, f.active]
        spaces = cache(lambda components: Space(self.domain, DEGREE, components))
        with ExitStack() as stack:
            blocks = []
            for group in np.unique(frame.mode.groups):
                fields = np.flatnonzero(frame.mode.groups == group)
                own, form, space = fields + 2, _block_form(len(fields), DEGREE), spaces(len(fields))
                matrix = frame.forces[own] @ slopes @ frame.arguments[:, own]
                data = self._constants(form, fields, {})
                data[form.velocity] = spaces(2).function(velocity)
                data[form.slopes] = spaces(len(own) ** 2).function(
                    matrix + frame.linear[np.ix_(own, own)]
                )
                held = fem.dirichletbc(fem.Function(space.dolfinx), space.dofs_where(self.held))
                bound = bind(form.matrix, [space.dolfinx] * 2, self.domain, data)
                blocks.append((fields, stack.enter_context(factorised(bound, [held]))))

            def precondition(residual: Array) -> Array:
                # DOLFINx numbers the nodes alike in spaces that differ only in their components.
                by_node = residual.reshape(-1, frame.slaves).copy()
                for fields, inverse in blocks:
                    by_node[:, fields] = inverse(by_node[:, fields].ravel()).reshape(
                        -1, len(fields)
                    )
                return by_node.ravel()

            yield precondition

    def _constants(self, form: Any, fields: Array, values: dict[Any, Any]) -> dict[Any, Any]:
        frame = self.frame
        stiffness = frame.slave_maxima(np.abs(frame.mode.slave_eigenvalues))[fields] / frame.rate
        values = {form.rows: 1 / (1 + stiffness), form.upwind: self.upwind, **values}
        values[form.core] = self.core
        return {key: fem.Constant(self.domain, np.array(value)) for key, value in values.items()}
