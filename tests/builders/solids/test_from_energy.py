"""A DOLFINx model as a linear structure, and what is refused."""

from mpi4py import MPI  # isort: skip
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from pdefrf import InputError, Structure
from tests.solids import DENSITY, MODULUS, rod, strip

pytestmark = pytest.mark.slow


def test_a_rod_has_its_closed_forms_at_points_and_under_a_linear_form():
    model = rod()
    test = ufl.TestFunction(model["u"].function_space)
    dofs = {"tip": (1, 0), "inner": ([0.333], 0), "spread": test * ufl.dx}
    structure = Structure.from_energy(**model, dofs=dofs)
    assert structure.size == 80
    assert structure.eigenfrequencies(3) == pytest.approx(np.pi * np.array([0.5, 1.5, 2.5]), 1e-5)
    assert len(structure.eigenfrequencies()) == 80
    expected = {"tip": 1 / 2, "inner": 0.333 - 0.333**2 / 2, "spread": 1 / 3}
    assert structure.deflection({"spread": 1}) == pytest.approx(expected)
    assert structure.reduce(modes=2).to_system({"tip": "u"}).states[0] == "q1"


@pytest.mark.parametrize("scale", [1, 1e-7])
def test_a_strip_of_any_size_has_the_same_modes_and_points(scale):
    dofs = {"mid": ((0.5 * scale, 0), 1), "top": ((0.25 * scale, 0.01 * scale, 0), 0)}
    structure = Structure.from_energy(**strip(scale=scale), dofs=dofs)
    assert structure.eigenfrequencies(1) * scale == pytest.approx([656.8164], rel=1e-7)
    # L³ / (192 E I), to which shear adds half a per cent.
    beam = 12 / (192 * MODULUS * 0.02**3)
    assert structure.deflection({"mid": 1})["mid"] == pytest.approx(beam, rel=0.01)
    with pytest.raises(InputError, match=r"dofs.off: the point .* is outside the mesh"):
        Structure.from_energy(**strip(scale=scale), dofs={"off": ((0.5 * scale, 0.011 * scale), 1)})


def test_a_free_strip_has_rigid_modes_and_is_not_condensed():
    structure = Structure.from_energy(**strip(ends=()), dofs={"mid": ((0.5, 0), 1)})
    bending = 22.373 * 0.02 * np.sqrt(MODULUS / DENSITY / 12)
    assert structure.eigenfrequencies(4) == pytest.approx([0, 0, 0, bending], rel=3e-3)
    with pytest.raises(InputError, match="rigid body or a mechanism; support it first"):
        structure.condense({"mid": 0.01})


def test_a_mixed_element_counts_its_components_through_its_parts():
    """A Timoshenko cantilever, with unit stiffness in bending and in shear."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    parts = [basix.ufl.element("Lagrange", "interval", degree) for degree in (3, 2)]
    space = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    w, turn = ufl.split(u := fem.Function(space))
    root = mesh.locate_entities_boundary(domain, 0, lambda x: x[0] == 0)
    structure = Structure.from_energy(
        u,
        (turn.dx(0) ** 2 + (w.dx(0) - turn) ** 2) / 2 * ufl.dx,
        ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx,
        bcs=[
            fem.dirichletbc(0.0, fem.locate_dofs_topological(space.sub(k), 0, root), space.sub(k))
            for k in (0, 1)
        ],
        dofs={"tip": (1, 0), "slope": (1, 1)},
    )
    assert structure.deflection({"tip": 1}) == pytest.approx({"tip": 4 / 3, "slope": 1 / 2})


def test_the_users_functions_and_constants_are_neither_read_later_nor_changed():
    model = rod()
    u = model["u"]
    stiffness = fem.Constant(u.function_space.mesh, 1.0)
    u.x.array[:] = 7
    model["energy"] = stiffness * (u.dx(0) ** 2 / 2 + u**4) * ufl.dx
    early, late = (Structure.from_energy(**model, dofs={"tip": (1, 0)}) for _ in range(2))
    before = early.condense({"tip": 0.02}).to_system({"tip": "u"}).equations
    stiffness.value = 5.0
    assert late.condense({"tip": 0.02}).to_system({"tip": "u"}).equations == before
    assert np.all(u.x.array == 7)


def test_a_preload_is_refused_until_the_energy_is_written_about_it():
    model = rod()
    u = model["u"]
    with pytest.raises(InputError, match=r"not at rest at u = 0.*moves it by 0.05\. Solve for"):
        Structure.from_energy(**model | {"energy": model["energy"] - 0.1 * u * ufl.dx})
    sag = fem.Function(u.function_space)
    sag.interpolate(lambda x: 0.1 * (x[0] - x[0] ** 2 / 2))
    energy = ((sag + u).dx(0) ** 2 / 2 - 0.1 * (sag + u)) * ufl.dx
    structure = Structure.from_energy(**model | {"energy": energy})
    assert structure.eigenfrequencies(1) == pytest.approx([np.pi / 2])


def bad_arguments(u):
    space, dx = u.function_space, ufl.dx
    test, trial, other = ufl.TestFunction(space), ufl.TrialFunction(space), rod()
    x = ufl.SpatialCoordinate(space.mesh)[0]
    return [
        ({"u": np.zeros(3)}, "u: expected a dolfinx.fem.Function"),
        ({"energy": u**2}, "energy: expected a functional.*multiply it by a measure"),
        ({"energy": u * test * dx}, "energy: expected a functional.*this is a linear form"),
        ({"energy": fem.Function(space) ** 2 * dx}, "energy: it does not depend on u"),
        ({"energy": u * dx}, "energy: it is linear in u"),
        ({"energy": ufl.sqrt(u.dx(0) ** 2) * dx}, "energy: its derivatives have no finite value"),
        ({"energy": (u.dx(0) ** 2 - 4 * u**2) * dx}, "not positive, so the structure has buckled"),
        ({"mass": u**2 * dx}, "mass: expected a bilinear form"),
        ({"mass": u * trial * test * dx}, "mass: it must not depend on u"),
        ({"mass": other["mass"]}, "mass: its test and trial functions must be in the function"),
        ({"mass": ufl.conditional(x < 0.5, 1, 0) * trial * test * dx}, "mass: it is singular.*40"),
        ({"mass": (trial + 0.001 * trial.dx(0)) * test * dx}, "mass: it must be finite, and symm"),
        ({"mass": trial * test * dx(degree=1)}, "mass: it is singular"),
        ({"bcs": other["bcs"]}, "bcs: one of them is on another function space"),
        ({"bcs": [0]}, "bcs: expected results of dolfinx.fem.dirichletbc"),
        ({"bcs": fem.dirichletbc(0.1, np.zeros(1, np.int32), space)}, "bcs: a support has a value"),
        ({"dofs": {"y": (1.1, 0)}}, r"dofs.y: the point \(1.1\) is outside.*\(0\) and \(1\)"),
        ({"dofs": {"y": ((1, 2), 0)}}, "dofs.y: the point must be 1 finite number"),
        ({"dofs": {"y": (1, 1)}}, "dofs.y: the component must be a whole number from 0 to 0"),
        ({"dofs": {"y": (0, 0)}}, "dofs.y: it is always zero"),
        ({"dofs": {"y": 1}}, r"dofs.y: expected \(point, component\)"),
        ({"dofs": {"y": u * dx}}, "dofs.y: expected a linear form"),
    ]


def test_bad_input_names_its_cause():
    model = rod()
    for change, message in bad_arguments(model["u"]):
        with pytest.raises(InputError, match=message):
            Structure.from_energy(**model | change)


def test_a_mass_with_too_few_quadrature_points_is_singular():
    model = strip(cells=(4, 1))
    space = model["u"].function_space
    model["mass"] = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx(degree=2)
    with pytest.raises(InputError, match=r"mass: it is singular or indefinite.*quadrature degree"):
        Structure.from_energy(**model)


def test_bad_input_to_condense_names_its_cause():
    dofs = {"tip": (1, 0), "same": (1, 0), "half": (0.5, 0)}
    structure = Structure.from_energy(**rod(), dofs=dofs)
    for limits, options, message in [
        ({}, {}, "limits: give the largest size of 1 to 3 names"),
        (0.1, {}, "limits: expected a table"),
        ({"top": 1}, {}, "limits: unknown degree of freedom 'top'; did you mean 'tip'"),
        ({"tip": -1}, {}, "limits: tip must be positive"),
        ({"tip": 1, "same": 1}, {}, "tip and same move alike"),
        ({"tip": 1}, {"interface": ["x"]}, "interface: unknown degree of freedom 'x'"),
        ({"tip": 1}, {"tol": 0}, "tol must be positive"),
    ]:
        with pytest.raises(InputError, match=message):
            structure.condense(limits, **options)
    with pytest.raises(InputError, match=r"forces.half: it can carry no force; add it to `inter"):
        structure.condense({"tip": 1}, interface=[]).to_system({"half": "u"})
    with pytest.raises(InputError, match="this structure is linear"):
        structure.attach("tip", mass=1).condense({"tip": 1})
