"""The matrices of one sector, assembled by DOLFINx from the forms of the general path."""

from functools import cache
from typing import Any

import numpy as np

from pdefrf.base.arrays import Array
from pdefrf.base.threads import exclusive
from pdefrf.pde import forms
from pdefrf.pde.jit import bind, compiled
from pdefrf.pde.meshes.distribution import abstract_mesh, element
from pdefrf.pde.rings.sector import Sector, Shape, sector_of
from pdefrf.pde.spaces import Space

# isort: split
import ufl
from dolfinx import fem
from mpi4py import MPI


@exclusive()
def sector_matrices(sector: Sector, upwinding: float = 1.0) -> tuple[Array, Array, Array]:
    """D, and the matrices from quadrature points to loads and from nodes to quadrature points.

    ``upwinding`` multiplies SUPG's τ.
    """
    shape = sector.shape
    if shape.span == np.inf:
        return _Assembler(sector, upwinding).matrices(sector)
    return _ring_assembler(shape.degree, shape.order, upwinding).matrices(sector)


class _Assembler:
    """The DOLFINx objects of one sector. Moved nodes make them serve others of equal degree."""

    def __init__(self, sector: Sector, upwinding: float) -> None:
        degree = sector.shape.degree
        transport, load = _sector_forms(degree, sector.shape.order, upwinding)
        self._domain = domain = sector.mesh.to_dolfinx(MPI.COMM_SELF)
        space, quadrature = Space(domain, degree), forms.quadrature_element(degree)
        samples = fem.functionspace(domain, quadrature)
        self._transport = bind(transport, [space.dolfinx] * 2, domain)
        self._load = bind(load, [space.dolfinx, samples], domain)

        dofs = np.empty(sector.size + sector.edge + 1, int)
        dofs[sector.cell_nodes[space.cells]] = space.dofs
        self._dofs, self._points = dofs[:-1], samples.dofmap.list.ravel()
        rule = quadrature.custom_quadrature()[0]
        self._at_quadrature = sector.sampler_in_cells(
            np.repeat(space.cells, len(rule)), np.tile(rule, (len(space.cells), 1))
        )

    def matrices(self, sector: Sector) -> tuple[Array, Array, Array]:
        geometry = self._domain.geometry
        geometry.x[:, :2] = sector.mesh.nodes[geometry.input_global_indices]
        transport = fem.assemble_matrix(self._transport).to_dense()[self._dofs][:, self._dofs]
        load = fem.assemble_matrix(self._load).to_dense()[self._dofs][:, self._points]
        return transport, load.T.copy(), self._at_quadrature


@cache
def _ring_assembler(degree: int, order: int, upwinding: float) -> _Assembler:
    # Any span and number of sectors will do, since `matrices` moves the nodes.
    return _Assembler(sector_of(Shape(1.0, 16, degree, order, odd=False)), upwinding)


@cache
def _sector_forms(degree: int, order: int, upwinding: float) -> tuple[Any, Any]:
    """The invariance form is linear in Π and in f: these are its two parts."""
    domain = abstract_mesh(order)
    space = ufl.FunctionSpace(domain, element(degree))
    samples = ufl.TrialFunction(ufl.FunctionSpace(domain, forms.quadrature_element(degree)))
    velocity, measure = forms.rotation(domain), forms.cell_measure(domain, degree)
    test = forms.supg(ufl.TestFunction(space), velocity, degree, upwinding)
    transport = forms.invariance_form(ufl.TrialFunction(space), velocity, 0, test, measure)
    return compiled(transport), compiled(samples * test * measure)
