"""Galerkin matrices of a thin surface, for products of functions of its two coordinates.

Each displacement is Σ q_ij f_i(s) g_j(t), and each strain a sum of terms c s^p ∂_s^a ∂_t^b of one
displacement. Between two edges in s the properties depend on t alone, so every integral there is a
Kronecker product of two integrals along lines.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError
from pdefrf.builders.structures.harmonics import Harmonics
from pdefrf.builders.structures.matrices import Matrices, Sparse
from pdefrf.builders.structures.names import (
    Assembly,
    Distribution,
    items,
    named_rows,
    position,
    sampled,
    word,
)
from pdefrf.builders.structures.sections import Layout, Section
from pdefrf.builders.structures.splines import Splines
from pdefrf.model.parser import number

# Limit: the elements along one direction, and the highest harmonic.
MAX_ELEMENTS_ACROSS, MAX_HARMONICS = 400, 200
# Limit: the entries of a matrix, which keeps its assembly within about 2 GB.
_MOST_ENTRIES = 40_000_000
# Fitted: an integral of two functions is zero below this fraction of the product of their norms.
# Orthogonal harmonics then stay uncoupled.
_ORTHOGONAL = 1e-13


class Term(NamedTuple):
    """factor × s^power × a derivative of one displacement."""

    field: str
    along_s: int = 0
    along_t: int = 0
    factor: float = 1.0
    power: int = 0


Strains = Sequence[Sequence[Term]]
Rule = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Surface:
    """A discretised plate or shell.

    Attributes:
        fields: For each displacement, its functions of s and of t. The first is the normal one.
        rules: Quadrature points and weights along s and t. Their product is an element of area.
        strains: κ_ss, κ_tt, 2κ_st, and for a shell also ε_ss, ε_tt, 2ε_st.
    """

    layout: Layout
    fields: Mapping[str, tuple[Splines, Splines | Harmonics]]
    rules: tuple[Rule, Rule]
    strains: Strains

    def assembly(self, dofs: object, distributed: object) -> Assembly:
        """The matrices, and the rows of the user's names and of the patches."""
        rows = named_rows(
            dofs=(dofs, self._at),
            distributed=(distributed, self._pressure),
            patches=({name: name for name in self.layout.patches}, self._patch),
        )
        return self._matrices(), rows

    def _matrices(self) -> Matrices:
        motions = [[Term(field)] for field in self.fields]
        count, identity = len(self.strains), np.eye(len(motions))

        def law(name: str) -> Array:
            return self._property(lambda section: getattr(section, name))

        # The air resists the normal motion only.
        air = np.multiply.outer(law("air_damping"), np.outer(identity[0], identity[0]))
        return Matrices(
            self._form(motions, np.multiply.outer(law("mass"), identity)),
            self._form(motions, air)
            + self._form(self.strains, law("viscosity")[..., :count, :count]),
            self._form(self.strains, law("stiffness")[..., :count, :count]),
        )

    def _at(self, point: object) -> Sparse:
        """The row of a displacement at a point, by default the normal one."""
        names = ", ".join(extents := self.layout.extents)
        expected = f"a point [{names}]" + (f" or [{names}, direction]" * (len(self.fields) > 1))
        given = items(point, [2, 3] if len(self.fields) > 1 else [2], expected)
        known = {field: field for field in self.fields}
        field = word("direction", given[2], known) if given[2:] else next(iter(known))
        s, t = (
            np.array([number(value) if axis == "theta" else position(value, *extents[axis])])
            for axis, value in zip(extents, given, strict=False)
        )
        first, second = self.fields[field]
        return self._row({field: _dense(first.values(s)).T @ _dense(second.values(t))})

    def _pressure(self, distribution: Distribution) -> Sparse:
        """The row of a normal load on each unit of area."""
        s, t = np.meshgrid(self.rules[0][0], self.rules[1][0], indexing="ij")
        load = sampled(distribution, **dict(zip(self.layout.extents, (s, t), strict=True)))
        return self._work([(Term(next(iter(self.fields))), load)])

    def _patch(self, name: str) -> Sparse:
        """The row of a patch: the load of one volt, and also the charge that a motion frees."""
        drive = self._property(lambda section: section.drives.get(name, np.zeros(6)))
        return self._work(
            [
                (term, drive[self._strips, :, index])
                for index, strain in enumerate(self.strains)
                for term in strain
            ]
        )

    @cached_property
    def _cells(self) -> list[tuple[Array, Array]]:
        """For each coordinate, a point between each two edges, and where each Gauss point lies."""
        cells = []
        for axis, (points, _) in zip(self.layout.extents, self.rules, strict=True):
            pieces = np.searchsorted(self.layout.edges(axis), points)
            _, first, piece = np.unique(pieces, return_index=True, return_inverse=True)
            cells.append((points[first], piece))
        return cells

    @property
    def _strips(self) -> Array:
        return self._cells[0][1]

    @cached_property
    def _sections(self) -> list[list[Section]]:
        first, second = self.layout.extents
        return [
            [self.layout.section(**{first: s, second: t}) for t in self._cells[1][0]]
            for s in self._cells[0][0]
        ]

    def _property(self, read: Any) -> Array:
        """One property of the sections, for each strip in s and each Gauss point in t."""
        table = np.array([[read(section) for section in strip] for strip in self._sections])
        return table[:, self._cells[1][1]]

    @cached_property
    def _factors(self) -> dict[Term, tuple[Array, Array]]:
        """Each term's two factors at the Gauss points."""
        (s, _), (t, _) = self.rules
        factors = {}
        for term in {*map(Term, self.fields), *(term for each in self.strains for term in each)}:
            first, second = self.fields[term.field]
            factors[term] = (
                term.factor * s[:, None] ** term.power * _dense(first.values(s, term.along_s)),
                _dense(second.values(t, term.along_t)),
            )
        return factors

    def _form(self, strains: Strains, law: Array) -> Sparse:
        """∫ strainsᵀ law strains dA."""
        terms = [(index, term) for index, strain in enumerate(strains) for term in strain]
        sizes = {name: first.size * second.size for name, (first, second) in self.fields.items()}
        blocks = {
            pair: sparse.csr_array(tuple(map(sizes.get, pair))) for pair in product(sizes, sizes)
        }
        for strip, (row, column) in product(range(len(law)), blocks):
            weights = self.rules[0][1] * (self._strips == strip)
            products = [
                (
                    _integrals(self._factors[left][0], weights, self._factors[right][0]),
                    _integrals(
                        self._factors[left][1],
                        self.rules[1][1] * law[strip, :, i, j],
                        self._factors[right][1],
                    ),
                )
                for (i, left), (j, right) in product(terms, terms)
                if (left.field, right.field) == (row, column) and law[strip, :, i, j].any()
            ]
            if products:
                blocks[row, column] += _kronecker_sum(*map(np.array, zip(*products, strict=True)))
            _check_size(sum(block.nnz for block in blocks.values()))
        matrix = sparse.block_array([[blocks[r, c] for c in sizes] for r in sizes], format="csr")
        return (matrix + matrix.T) / 2

    def _work(self, loads: Sequence[tuple[Term, Array]]) -> Sparse:
        """The row of Σ ∫ load × term dA, for loads at the Gauss points."""
        area = np.outer(self.rules[0][1], self.rules[1][1])
        parts: dict[str, Array] = {}
        bounds: dict[str, Array] = {}
        for term, load in loads:
            first, second = self._factors[term]
            parts[term.field] = parts.get(term.field, 0) + first.T @ (area * load) @ second
            bound = np.abs(first).T @ np.abs(area * load) @ np.abs(second)
            bounds[term.field] = bounds.get(term.field, 0) + bound
        return self._row(
            {
                name: part * (np.abs(part) > _ORTHOGONAL * bounds[name])
                for name, part in parts.items()
            }
        )

    def _row(self, parts: Mapping[str, Array]) -> Sparse:
        pieces = [
            parts[name].ravel() if name in parts else np.zeros(first.size * second.size)
            for name, (first, second) in self.fields.items()
        ]
        return sparse.csr_array(np.concatenate(pieces)[None])


def _dense(values: Any) -> Array:
    return values.toarray() if sparse.issparse(values) else values


def _integrals(left: Array, weights: Array, right: Array) -> Array:
    """∫ f_i g_j along a line, without what is only rounding."""
    used = np.flatnonzero(weights)
    left, weights, right = left[used], weights[used], right[used]
    integrals = left.T @ (weights[:, None] * right)
    norms = np.sqrt(np.outer(np.abs(weights) @ left**2, np.abs(weights) @ right**2))
    return integrals * (np.abs(integrals) > _ORTHOGONAL * norms)


def _kronecker_sum(first: Array, second: Array) -> Sparse:
    """Σ_k first[k] ⊗ second[k], as one product over the entries that any of them has."""
    (a, b), (c, d) = np.nonzero(first.any(axis=0)), np.nonzero(second.any(axis=0))
    _check_size(len(a) * len(c))
    rows, columns = np.add.outer(a * second.shape[1], c), np.add.outer(b * second.shape[2], d)
    entries = first[:, a, b].T @ second[:, c, d]
    shape = np.multiply(first.shape[1:], second.shape[1:])
    return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=tuple(shape))


def _check_size(entries: int) -> None:
    if entries > _MOST_ENTRIES:
        raise InputError(
            f"the matrices would have over {_MOST_ENTRIES:,} entries; use fewer elements, "
            "harmonics, regions or patches"
        )
