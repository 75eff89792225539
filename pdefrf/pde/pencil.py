"""The linear algebra of a ring, diagonalised.

The SUPG matrices M = ∫ φ ψ and D = ∫ (b·∇φ) ψ are block-circulant over the sectors. A DFT leaves
one small pencil (D_k, M_k) for each harmonic k, and in its eigenvectors d/dt is the number ωμ.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import fft

from pdefrf.arrays import Array
from pdefrf.pde import forms
from pdefrf.pde.jit import bind, compiled
from pdefrf.pde.sector import Sector, Shape, sector_of
from pdefrf.pde.spaces import Space, abstract_mesh, distribute, element

# isort: split
import basix.ufl
import ufl
from dolfinx import fem
from mpi4py import MPI


class Pencil:
    """Maps between a ring's nodes, its quadrature points and its modes.

    Attributes:
        eigenvalues: The values μ, one for each mode; about j times the mode's harmonic.
    """

    def __init__(self, sector: Sector) -> None:
        self.sector = sector
        shape = sector.shape
        transport, self._load, self._at_quadrature = sector_matrices(sector)
        mass = self._load.T @ self._at_quadrature.T

        self._harmonics = slice(1, None, 2) if shape.odd else slice(None)
        turns = np.exp(1j * sector.angle * np.arange(shape.sectors // 2 + 1)[self._harmonics])
        own = np.broadcast_to(np.eye(sector.size), (len(turns), sector.size, sector.size))
        closing = np.concatenate([own, turns[:, None, None] * own[:, : sector.edge]], axis=1)
        testing = closing.conj().mT
        inverse_mass = np.linalg.inv(testing @ mass @ closing)
        eigenvalues, vectors = np.linalg.eig(inverse_mass @ (testing @ transport @ closing))
        self.eigenvalues = eigenvalues.ravel()
        self._loads_to_modes = np.linalg.solve(vectors, inverse_mass @ testing).mT.copy()
        self._modes_to_nodes = vectors.mT.copy()

    def at_quadrature(self, values: Array) -> Array:
        return self.sector.evaluate(values, self._at_quadrature)

    def project(self, samples: Array) -> Array:
        """The modes (..., modes) of M⁻¹ ∫ g ψ, for g given at the quadrature points."""
        loads = samples.reshape(-1, samples.shape[-1]) @ self._load
        spectrum = self._to_harmonics(loads.reshape(-1, self.sector.kept, loads.shape[1]))
        return _by_harmonic(spectrum, self._loads_to_modes).reshape(*samples.shape[:-2], -1)

    def to_nodes(self, modes: Array) -> Array:
        spectrum = modes.reshape(-1, *self._modes_to_nodes.shape[:2])
        values = self._from_harmonics(_by_harmonic(spectrum, self._modes_to_nodes))
        return values.reshape(*modes.shape[:-1], *values.shape[1:])

    def _to_harmonics(self, values: Array) -> Array:
        return fft.rfft(self.sector.whole(values), axis=1)[:, self._harmonics]

    def _from_harmonics(self, spectrum: Array) -> Array:
        sectors = self.sector.shape.sectors
        full = np.zeros((len(spectrum), sectors // 2 + 1, spectrum.shape[2]), complex)
        full[:, self._harmonics] = spectrum
        return fft.irfft(full, sectors, axis=1)[:, : self.sector.kept]


_pencils: dict[Shape, Pencil] = {}
_CACHED_ENTRIES = 10_000_000


def pencil_of(shape: Shape) -> Pencil:
    """The pencil of a shape. It serves every model, frequency and radius, so it is kept."""
    if shape not in _pencils:
        while sum(kept.size * kept.degree**2 for kept in _pencils) > _CACHED_ENTRIES:
            del _pencils[next(iter(_pencils))]
        _pencils[shape] = Pencil(sector_of(shape))
    return _pencils[shape]


def _by_harmonic(spectrum: Array, matrices: Array) -> Array:
    result = np.empty((*spectrum.shape[:2], matrices.shape[2]), complex)
    np.matmul(spectrum.swapaxes(0, 1), matrices, out=result.swapaxes(0, 1))
    return result


@cache
def _quadrature_element(degree: int) -> Any:
    return basix.ufl.quadrature_element("triangle", degree=forms.quadrature_degree(degree))


@cache
def _sector_forms(degree: int, order: int) -> tuple[Any, Any]:
    """The invariance form is linear in Π and in f: these are its two matrices."""
    domain = abstract_mesh(order)
    space = ufl.FunctionSpace(domain, element(degree))
    samples = ufl.TrialFunction(ufl.FunctionSpace(domain, _quadrature_element(degree)))
    velocity, measure = forms.rotation(domain), forms.cell_measure(domain, degree)
    test = forms.supg(ufl.TestFunction(space), velocity, degree)
    return (
        compiled(forms.invariance_form(ufl.TrialFunction(space), velocity, 0, test, measure)),
        compiled(samples * test * measure),
    )


def sector_matrices(sector: Sector) -> tuple[Array, Array, Array]:
    """D, and the matrices from quadrature points to loads and from nodes to quadrature points."""
    degree = sector.shape.degree
    transport_form, load_form = _sector_forms(degree, sector.shape.order)
    domain = distribute(sector.mesh, MPI.COMM_SELF)
    space = Space(domain, degree)
    samples = fem.functionspace(domain, _quadrature_element(degree))
    transport = fem.assemble_matrix(bind(transport_form, [space.dolfinx] * 2, domain)).to_dense()
    load = fem.assemble_matrix(bind(load_form, [space.dolfinx, samples], domain)).to_dense()

    dofs = np.empty(sector.size + sector.edge + 1, int)
    dofs[sector.cell_nodes[space.cells]] = space.dofs
    dofs = dofs[:-1]
    rule = _quadrature_element(degree).custom_quadrature()[0]
    at_quadrature = sector.sampler_in_cells(
        np.repeat(space.cells, len(rule)), np.tile(rule, (len(space.cells), 1))
    )
    loads = load[np.ix_(dofs, samples.dofmap.list.ravel())].T.copy()
    return transport[np.ix_(dofs, dofs)], loads, at_quadrature
