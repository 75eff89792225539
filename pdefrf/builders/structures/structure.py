"""The linear structure that users build, reduce, couple and turn into a System."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from numbers import Integral
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pdefrf.base.arguments import one_of, positive, whole
from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located, unknown
from pdefrf.base.threads import exclusive
from pdefrf.builders.structures import cylinder, elements, frame, plates, spline_beam
from pdefrf.builders.structures.eigenmodes import MAX_MODES, Pencil
from pdefrf.builders.structures.matrices import Matrices, Sparse, checked_matrices, real_array
from pdefrf.builders.structures.motion import equations_of_motion
from pdefrf.builders.structures.names import Assembly, named_rows
from pdefrf.builders.structures.reduction import (
    MAX_JOINED_ROWS,
    REDUCTIONS,
    modal_matrices,
    null_space,
    residual_flexibility,
)
from pdefrf.model.parser import as_text, identifier, number
from pdefrf.model.system import System, system_from_dict
from pdefrf.model.text import merged, name_list, named_entries, renamed_definitions

if TYPE_CHECKING:
    from pdefrf.builders.solids.condensed import Condensed
    from pdefrf.builders.solids.solid import Solid

P = ParamSpec("P")


def _constructor(assemble: Callable[P, Assembly]) -> Callable[P, "Structure"]:
    """A way to build a Structure, with the arguments and the docstring of its assembly."""

    @wraps(assemble)
    def build(*args: P.args, **kwargs: P.kwargs) -> "Structure":
        try:
            with np.errstate(over="raise"):
                return Structure(*assemble(*args, **kwargs))
        except (FloatingPointError, OverflowError):
            raise InputError("these sizes overflow the matrices; check their units") from None

    return build


@dataclass(frozen=True, eq=False, repr=False)
class Structure:
    """A linear structure M q'' + C q' + K q = f, with names for the degrees of freedom that matter.

    A named degree of freedom is a combination y = b·q, and a force F on it adds b F to f. Names
    survive reduction and coupling, while the coordinates q change.

    Build one from its matrices, or as a rod, beam, frame, plate or shell. Every method leaves it
    unchanged.
    """

    _matrices: Matrices
    _rows: Mapping[str, Sparse]
    _solid: "Solid | None" = None
    _cutoff: float | None = None

    rod = staticmethod(_constructor(elements.rod))
    beam = staticmethod(_constructor(elements.beam))
    spline_beam = staticmethod(_constructor(spline_beam.spline_beam))
    frame = staticmethod(_constructor(frame.frame))
    plate = staticmethod(_constructor(plates.plate))
    circular_plate = staticmethod(_constructor(plates.circular_plate))
    cylinder = staticmethod(_constructor(cylinder.cylinder))

    @classmethod
    def from_matrices(
        cls,
        *,
        mass: Any,
        stiffness: Any,
        damping: Any = None,
        dofs: Mapping[str, int | ArrayLike] | None = None,
    ) -> "Structure":
        """A structure from arrays or SciPy sparse matrices.

        Args:
            dofs: For each name, the index of a row (from 0), or a vector b.
        """
        matrices = checked_matrices(mass, damping, stiffness)
        return cls(matrices, named_rows(dofs=(dofs, lambda b: _row(b, matrices.size))))

    @classmethod
    @exclusive()
    def from_energy(
        cls,
        u: Any,
        energy: Any,
        mass: Any,
        *,
        bcs: Iterable[Any] = (),
        dofs: Mapping[str, Any] | None = None,
    ) -> "Structure":
        """A DOLFINx model, linearised about u = 0; `condense` keeps its nonlinearity.

        On a distributed mesh, all ranks must call this, `eigenfrequencies` and `condense`.

        Args:
            u: The displacement, a `dolfinx.fem.Function`. Its values are neither read nor changed.
            energy: The potential energy, a UFL functional of ``u``.
            mass: A bilinear form, such as ``rho*ufl.inner(trial, test)*ufl.dx``.
            bcs: Dirichlet conditions, with the value zero.
            dofs: For each name, ``(point, component)``, or a linear form in a test function.
        """
        if not hasattr(u, "function_space"):
            raise InputError(f"u: expected a dolfinx.fem.Function, not {type(u).__name__}")
        from pdefrf.builders.solids.solid import Solid

        solid = Solid(u, energy, mass, bcs, dofs)
        M, K = solid.body.gathered_matrices()
        return cls(Matrices(M, sparse.csr_array(M.shape), K), solid.gathered_rows(), solid)

    @property
    def size(self) -> int:
        """The number of coordinates q."""
        return self._matrices.size

    @property
    def dofs(self) -> Mapping[str, Array]:
        """The vector b of each named degree of freedom."""
        return {name: row.toarray()[0] for name, row in self._rows.items()}

    @property
    def mass(self) -> Sparse:
        """M, as a SciPy sparse array."""
        return self._matrices.mass.copy()

    @property
    def damping(self) -> Sparse:
        """C, as a SciPy sparse array."""
        return self._matrices.damping.copy()

    @property
    def stiffness(self) -> Sparse:
        """K, as a SciPy sparse array."""
        return self._matrices.stiffness.copy()

    def eigenfrequencies(self, count: int | None = None) -> Array:
        """The lowest undamped eigenfrequencies in rad/s, by default all; rigid ones are zero."""
        if count is None and self.size > MAX_MODES:
            raise InputError(f"the structure has {self.size:,} modes; say how many you want")
        wanted = self.size if count is None else whole("count", count, 1, MAX_MODES)
        if self._solid and self._solid.is_supported:
            values = self._solid.modes(wanted).values
        else:
            values, _ = Pencil(self._matrices).lowest(wanted)
        if count is not None and len(values) < count:
            raise InputError(f"count: the structure has only {len(values)} modes, not {count}")
        return np.sqrt(values[:wanted])

    def deflection(self, forces: Mapping[str, float]) -> dict[str, float]:
        """The value of every named degree of freedom under constant forces on some of them."""
        load = np.zeros((self.size, 1))
        for name, force in named_entries("forces", forces).items():
            with located(f"forces.{name}"):
                load += number(force) * self._row(name).toarray().T
        pencil = Pencil(self._matrices)
        values, modes = pencil.lowest(1)
        if values[0] == 0:
            raise InputError("the structure can move as a rigid body; support it first")
        q = residual_flexibility(pencil, modes[:, :0], values[0], load)
        return {name: float((row @ q)[0, 0]) for name, row in self._rows.items()}

    def attach(
        self, dof: str, *, mass: float = 0.0, damping: float = 0.0, stiffness: float = 0.0
    ) -> "Structure":
        """With a point mass, and a damper and a spring to the ground, at one degree of freedom."""
        row = self._row(dof)
        if row.nnz > MAX_JOINED_ROWS:
            raise InputError(f"{dof!r} involves over {MAX_JOINED_ROWS:,} rows; reduce first")
        values = []
        for name, value in {"mass": mass, "damping": damping, "stiffness": stiffness}.items():
            with located(name):
                values.append(number(value))
        if values[0] < 0:
            raise InputError(f"mass must not be negative, not {values[0]:g}")
        return replace(self, _matrices=self._matrices.with_element(row, *values), _solid=None)

    def reduce(
        self,
        *,
        modes: int | None = None,
        cutoff: float | None = None,
        interface: Iterable[str] | None = None,
        method: str = "free-interface",
    ) -> "Structure":
        """Keep the lowest modes, and a static shape for each interface name.

        The static response to interface forces stays exact.

        Args:
            modes: How many modes to keep, rigid-body modes included.
            cutoff: Or the frequency in rad/s up to which the result is to be accurate, also after
                coupling. Free-interface modes are kept up to twice this frequency, and
                fixed-interface ones up to five times.
            interface: The names that will carry forces or be coupled; by default all.
            method: "free-interface" keeps the structure's own modes, and so their frequencies.
                "fixed-interface" (Craig-Bampton) keeps those that it has with the interface held.
        """
        if (modes is None) == (cutoff is None):
            raise InputError("give either modes or cutoff")
        names = self._rows if interface is None else name_list("interface", interface)
        loads = np.array([self._row(name).toarray()[0] for name in names]).reshape(-1, self.size)
        cutoff = None if cutoff is None else positive("cutoff", cutoff)
        values, basis = REDUCTIONS[one_of("method", method, REDUCTIONS)](
            self._matrices,
            loads.T,
            None if modes is None else whole("modes", modes, 0, MAX_MODES),
            cutoff,
        )
        rows = {name: sparse.csr_array(row @ basis) for name, row in self._rows.items()}
        matrices = modal_matrices(self._matrices, values, basis)
        # A basis that leaves nothing out holds at any frequency.
        own = cutoff if matrices.size < self.size else None
        return Structure(matrices, rows, _cutoff=_lowest(self._cutoff, own))

    @exclusive()
    def condense(
        self,
        limits: Mapping[str, float],
        *,
        interface: Iterable[str] | None = None,
        cutoff: float | None = None,
        tol: float = 1e-4,
    ) -> "Condensed":
        """A structure of `from_energy` in a few coordinates, with its nonlinearity.

        Args:
            limits: The largest size of one to three names. Each brings one mode that may move far.
            interface: The further names that will carry forces; by default all that can.
            cutoff: The highest frequency of the forcing in rad/s, if above those modes'.
            tol: The relative error of frequencies and amplitudes.

        Raises:
            SolveError: If ``tol`` is missed; ``partial`` is then the best model.
        """
        if self._solid is None:
            raise InputError(
                "this structure is linear, so use `reduce`. `condense` needs the result of "
                "`from_energy` itself: put springs and masses in its forms, or in the forces"
            )
        from pdefrf.builders.solids.condensation import condense

        return condense(self._solid, limits, interface, cutoff, tol)

    def couple(self, other: "Structure", *, at: Iterable[str]) -> "Structure":
        """The two structures joined rigidly at degrees of freedom that both have named alike."""
        if not isinstance(other, Structure):
            raise InputError(f"expected a pdefrf.Structure, not {other!r:.60}")
        if not (joints := name_list("at", at)):
            raise InputError("at: name at least one degree of freedom")
        gaps = [sparse.hstack([self._row(name), -other._row(name)]) for name in joints]
        for name in (self._rows.keys() & other._rows.keys()) - set(joints):
            raise InputError(f"both parts have {name!r}; couple them there too, or rename one")
        basis = null_space(sparse.csr_array(sparse.vstack(gaps)))
        rows = {name: row @ basis[: self.size] for name, row in self._rows.items()}
        for name, row in other._rows.items():
            rows.setdefault(name, row @ basis[self.size :])
        matrices = self._matrices.beside(other._matrices).constrained(basis)
        return Structure(matrices, rows, _cutoff=_lowest(self._cutoff, other._cutoff))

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
        """The structure under loads and local nonlinear forces.

        If every coordinate has a name y, the states are y and y_dot. Otherwise they are the
        amplitudes q1, q1_dot, q2, ... of modes of unit mass, from the lowest up.

        Args:
            forces: For each name, the force on it: an expression in the inputs, the parameters,
                any name y and its velocity y_dot. A spring that pulls back is "-k*y".
            damping_ratio: Added to that of every mode; a number or an expression.
            outputs: By default every named degree of freedom. The remaining arguments are those
                of `System.from_equations`.
        """
        texts = {}
        for name, force in named_entries("forces", forces).items():
            with located(f"forces.{name}"):
                self._row(name)
                texts[name] = as_text(force)
        if not texts:
            raise InputError('forces: nothing drives the structure; give one, such as y = "u"')
        with located("damping_ratio"):
            ratio = damping_ratio if isinstance(damping_ratio, str) else number(damping_ratio)
        form, motions = equations_of_motion(self._matrices, self._rows, texts, ratio)
        keys = {f"{name}_force": f"forces.{name}" for name in texts}
        with renamed_definitions({**keys, "modal_damping": "damping_ratio"}):
            tables = {
                "equations": form.equations(),
                "parameters": parameters,
                "definitions": merged("definitions", motions, definitions),
                "outputs": outputs or {name: name for name in self._rows},
                "inputs": inputs,
                "units": units,
                "description": description,
                "cutoff": self._cutoff,
            }
            return system_from_dict(tables, form)

    def __repr__(self) -> str:
        return f"<Structure: {self.size:,} coordinates; named {', '.join(self._rows) or 'none'}>"

    def _row(self, name: str) -> Sparse:
        if (key := identifier(name)) not in self._rows:
            raise unknown("degree of freedom", name, self._rows)
        return self._rows[key]


def _lowest(*cutoffs: float | None) -> float | None:
    return min(filter(None, cutoffs), default=None)


def _row(entry: Any, size: int) -> Sparse:
    if isinstance(entry, Integral):
        index = whole("the index", entry, -size, size - 1) % size
        return sparse.csr_array(([1.0], ([0], [index])), shape=(1, size))
    vector = real_array(entry.toarray() if sparse.issparse(entry) else entry)
    if vector.shape not in ((size,), (size, 1), (1, size)):
        raise InputError(f"expected the index of a row, or a vector of {size} numbers")
    return sparse.csr_array(vector.reshape(1, size))
