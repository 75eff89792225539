"""The full model M x'' + f(x) = loads, assembled by DOLFINx and solved by PETSc.

A vector holds the unknowns that this rank owns, with zeros at the supports. Several vectors are
the rows of an array. Every method is collective.
"""

from typing import Any

import numpy as np
from dolfinx import fem, la
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, located
from pdefrf.builders.solids.forms import (
    checked_supports,
    checked_unknown,
    constant_form,
    energy_forms,
)

# Fitted: the mass is unsymmetric if xᵀMy − yᵀMx is above this share of xᵀMx, for random x and y.
_SYMMETRY = 1e-10
# Fitted: a pivot of the mass, scaled to a unit diagonal, is zero below this.
_ZERO_PIVOT = 1e-10
# Fitted: the per cent of spare workspace for MUMPS, which fails if pivoting needs more.
_SPARE_WORKSPACE = 100


class Factors:
    """LDLᵀ of a symmetric matrix by MUMPS, which keeps its ordering when the values change."""

    def __init__(self, matrix: Any, zero_pivot: float = 0.0) -> None:
        self.matrix = matrix
        self._solver = PETSc.PC().create(matrix.comm)
        self._solver.setOperators(matrix)
        self._solver.setType("cholesky")
        self._solver.setFactorSolverType("mumps")
        self._solver.setFactorSetUpSolverType()
        self._factors = self._solver.getFactorMatrix()
        # In parallel, only with ICNTL(13) does MUMPS count every negative pivot.
        self._factors.setMumpsIcntl(13, 1)
        self._factors.setMumpsIcntl(14, _SPARE_WORKSPACE)
        if zero_pivot:
            self._factors.setMumpsIcntl(24, 1)
            self._factors.setMumpsCntl(3, zero_pivot)
        self._right, self._left = matrix.createVecs()

    def update(self) -> bool:
        """Factorise the matrix as it is now. False if it is singular, or not finite."""
        if not np.isfinite(self.matrix.norm(PETSc.NormType.FROBENIUS)):
            return False
        self._solver.setFailedReason(0)
        self._solver.setUp()
        return self._factors.getMumpsInfog(1) >= 0 and self._factors.getMumpsInfog(28) == 0

    @property
    def is_definite(self) -> bool:
        """By Sylvester's law of inertia."""
        return self._factors.getMumpsInfog(12) == 0

    def solve(self, loads: Array) -> Array:
        if loads.ndim == 1:
            self._right.array[:] = loads
            self._factors.solve(self._right, self._left)
            return self._left.array.copy()
        sizes = self.matrix.getSizes()[0], (PETSc.DECIDE, len(loads))
        right, left = (PETSc.Mat().createDense(sizes, comm=self.matrix.comm) for _ in range(2))
        right.getDenseArray()[:] = loads.T
        right.assemble()
        left.assemble()
        self._factors.matSolve(right, left)
        solutions = left.getDenseArray().T.copy()
        right.destroy()
        left.destroy()
        return solutions

    def destroy(self) -> None:
        for part in (self._factors, self._solver, self._right, self._left):
            part.destroy()


class Body:
    """An elastic body on a mesh.

    Attributes:
        free: Marks the unknowns that no support holds.
        size: Their number on all ranks.
        imbalance: The force at u = 0, which `force` leaves out.
        factors: Those of the matrix that `factorise` made last.
    """

    def __init__(self, u: Any, energy: Any, mass: Any, bcs: Any) -> None:
        self._u = checked_unknown(u)
        self.space, self.comm = u.function_space, u.function_space.mesh.comm
        self._supports = checked_supports(bcs, u)
        self._force_form, self._tangent_form = energy_forms(u, self._u, energy)
        with located("mass"):
            mass_form = constant_form(mass, 2, u)
        dofmap = self.space.dofmap
        self._sums = la.vector(dofmap.index_map, dofmap.index_map_bs)
        self.free = self._free_unknowns(dofmap.index_map.size_local * dofmap.index_map_bs)
        self.size = int(self.total(np.count_nonzero(self.free)))
        if not self.size:
            raise InputError("bcs: they hold every unknown")

        self.imbalance = self.assembled(self._force_form)
        self._stiffness = petsc.assemble_matrix(self._tangent_form, self._supports)
        self._stiffness.assemble()
        if not np.isfinite(self._stiffness.norm() + self.norm(self.imbalance)):
            raise InputError("energy: its derivatives have no finite value at u = 0")
        self._mass = petsc.assemble_matrix(mass_form, self._supports, diag=0.0)
        self._mass.assemble()
        self._right, self._left = self._mass.createVecs()
        with located("mass"):
            self._check_mass()
        self.factors = Factors(self._stiffness.copy())
        self._is_at_rest = False

    def total(self, values: Any) -> Array:
        """The sum over the ranks."""
        sums = np.array(values, dtype=float, order="C")
        self.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    def dot(self, first: Array, second: Array) -> Array:
        """The product of each vector of the first with each of the second."""
        return self.total(first @ second.T)

    def norm(self, x: Array) -> float:
        """The largest entry in size; infinite if any is not finite."""
        largest = np.abs(x).max(initial=0.0)
        return self.comm.allreduce(float(largest) if np.isfinite(largest) else np.inf, MPI.MAX)

    def random(self, count: int) -> Array:
        return (
            np.random.default_rng(self.comm.rank).normal(size=(count, len(self.free))) * self.free
        )

    def mass(self, x: Array) -> Array:
        """M x."""
        return self._product(self._mass, x)

    def stiffness(self, x: Array) -> Array:
        """K x, with the stiffness at rest."""
        return self._product(self._stiffness, x)

    def stiffness_diagonal(self) -> Array:
        return self._stiffness.getDiagonal().array.copy()

    def force(self, x: Array) -> Array:
        """The internal force f(x)."""
        self._write(x, self._u)
        return self.assembled(self._force_form) - self.imbalance

    def assembled(self, form: Any) -> Array:
        """The vector of a compiled linear form."""
        self._sums.array[:] = 0
        fem.assemble_vector(self._sums.array, form)
        self._sums.scatter_reverse(la.InsertMode.add)
        return np.where(self.free, self._sums.array[: len(self.free)], 0.0)

    def factorise(self, x: Array | None = None, shift: float = 0.0) -> bool:
        """Factorise f′(x) + shift M, by default at rest. False if that is singular."""
        is_at_rest, matrix = x is None and not shift, self.factors.matrix
        if is_at_rest and self._is_at_rest:
            return True
        if x is None:
            self._stiffness.copy(matrix, PETSc.Mat.Structure.SAME)
        else:
            self._write(x, self._u)
            matrix.zeroEntries()
            petsc.assemble_matrix(matrix, self._tangent_form, self._supports)
            matrix.assemble()
        if shift:
            matrix.axpy(shift, self._mass, PETSc.Mat.Structure.SUBSET)
        is_regular = self.factors.update()
        self._is_at_rest = is_at_rest and is_regular
        return is_regular

    def function(self, x: Array) -> Any:
        """A new Function with these values."""
        function = fem.Function(self.space, name="u")
        self._write(x, function)
        return function

    def gathered_matrices(self) -> tuple[Any, Any]:
        """M and K on the free unknowns, as SciPy arrays on every rank."""
        free = np.concatenate(self.comm.allgather(self.free))

        def gathered(matrix: Any) -> Any:
            rows = sparse.csr_array(matrix.getValuesCSR()[::-1], (len(self.free), len(free)))
            rows.eliminate_zeros()
            rows = rows[self.free][:, free]
            return rows if self.comm.size == 1 else sparse.vstack(self.comm.allgather(rows), "csr")

        return gathered(self._mass), gathered(self._stiffness)

    def gathered(self, x: Array) -> Array:
        """Likewise a vector."""
        return np.concatenate(self.comm.allgather(x[self.free]))

    def _write(self, x: Array, function: Any) -> None:
        function.x.array[: len(x)] = x
        function.x.scatter_forward()

    def _product(self, matrix: Any, x: Array) -> Array:
        products = np.empty_like(x)
        for row, product in zip(np.atleast_2d(x), np.atleast_2d(products), strict=True):
            self._right.array[:] = row
            matrix.mult(self._right, self._left)
            product[:] = self._left.array_r
        return products

    def _free_unknowns(self, count: int) -> Array:
        held = np.full(len(self._sums.array), np.nan)
        for support in self._supports:
            support.set(held)
        if self.norm(np.nan_to_num(held)):
            raise InputError(
                "bcs: a support has a value other than zero, so u = 0 is not at rest. Solve for "
                "that state u0 first, write the energy in u0 + u, and give supports of zero"
            )
        return np.isnan(held[:count])

    def _check_mass(self) -> None:
        diagonal = self._mass.getDiagonal()
        if count := int(self.total(np.count_nonzero(self.free & ~(diagonal.array_r > 0)))):
            raise InputError(
                f"it is singular or negative: {count:,} of the {self.size:,} free unknowns have no "
                "positive mass. Give every component, and every part of the mesh, a density"
            )
        probes = self.random(2)
        products = self.dot(probes, self.mass(probes))
        if not abs(products[0, 1] - products[1, 0]) <= _SYMMETRY * abs(np.trace(products)):
            raise InputError("it must be finite, and symmetric in its trial and test functions")
        scaled = self._mass.copy()
        diagonal.array[:] = np.where(self.free, diagonal.array_r, 1.0)
        scaled.setDiagonal(diagonal)
        diagonal.sqrtabs()
        diagonal.reciprocal()
        scaled.diagonalScale(diagonal, diagonal)
        factors = Factors(scaled, _ZERO_PIVOT)
        is_definite = factors.update() and factors.is_definite
        factors.destroy()
        scaled.destroy()
        if not is_definite:
            raise InputError(
                "it is singular or indefinite: some motion has no kinetic energy. Check that its "
                "quadrature degree is at least twice the element's"
            )
