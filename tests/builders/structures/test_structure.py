import numpy as np
import pytest
from scipy import linalg, sparse

from pdefrf import InputError, SolveError, Structure, load_model
from pdefrf.model.system import dynamics_of

STEEL = {"area": 1.7593e-4, "second_moment": 1.7329e-8, "modulus": 2.1e11, "density": 7850}
EI, RHO_A = 2.1e11 * 1.7329e-8, 7850 * 1.7593e-4
WAVE = np.sqrt(EI / RHO_A)
# Roots of cos β cosh β = -1 and of cos β cosh β = 1.
CANTILEVER = np.array([1.875104068711961, 4.694091132974175, 7.854757438237613])
FREE_FREE = np.array([0, 0, 4.730040744862704, 7.853204624095838, 10.99560783800167])


def beam(length=1.0, elements=25, **options):
    return Structure.beam(length=length, elements=elements, **STEEL, **options)


def fey(length):
    return beam(length, left="pinned", right="sliding", dofs={"y": length})


def imported(structure):
    matrices = {name: getattr(structure, name) for name in ("mass", "damping", "stiffness")}
    return Structure.from_matrices(**matrices, dofs=structure.dofs)


def gain(system, omega):
    """The first output's linear response to the first input."""
    dynamics = dynamics_of(system)
    return dynamics.outputs.matrices.A[0] @ dynamics.linear_response(omega)[:, 0]


@pytest.mark.parametrize(
    "printed",
    [
        [8.9592, 80.633, 260.29],
        [8.9592, 80.633, 223.98, 537.79],
        [8.9592, 80.633, 223.98, 439.01, 725.75, 1416.1],
        [8.9592, 80.633, 223.98, 439.01, 725.75, 1084.2, 1514.6, 2727.9],
    ],
)
def test_feys_table_of_reduced_eigenfrequencies(printed):
    hertz = fey(1.5).reduce(modes=len(printed) - 1).eigenfrequencies() / (2 * np.pi)
    assert [float(f"{value:.5g}") for value in hertz] == printed


def test_a_cutoff_keeps_the_modes_up_to_twice_its_value():
    assert [fey(1.5).reduce(cutoff=2 * np.pi * f).size for f in (50, 150, 375)] == [3, 4, 6]


def test_feys_first_mode_alone():
    single = fey(1.5).reduce(modes=1, interface=[])
    [shape] = single.dofs["y"]
    assert f"{single.mass[0, 0] / shape**2:.5g}" == "1.0358"
    assert f"{single.stiffness[0, 0] / shape**2:.5g}" == "3282.2"


def test_the_spinning_bar():
    density, modulus, area, length, spin = 2700.0, 7e10, 3e-4, 2.0, 150.0
    for load in (lambda x: density * area * x, f"{density * area}*x"):
        bar = Structure.rod(
            length=length,
            area=area,
            modulus=modulus,
            density=density,
            elements=3,
            dofs={"tip": length},
            distributed={"spin": load},
        )
        exact = density * spin**2 * length**3 / (3 * modulus)
        for model in (bar, bar.reduce(modes=1)):
            assert model.deflection({"spin": spin**2})["tip"] == pytest.approx(exact, rel=1e-12)


def test_the_stresses_in_a_centrifuges_spoke():
    """Three linear elements give the exact stress ρω²(L² − x²)/2, averaged over each."""
    nodes = {f"u{k}": 0.14 * k / 3 for k in (1, 2, 3)}
    spoke = Structure.rod(
        length=0.14, area=4e-4, modulus=68.8e9, density=2790, elements=3,
        dofs=nodes, distributed={"spin": "2790*4e-4*x"},
    )  # fmt: skip
    moved = spoke.deflection({"spin": (25_000 * np.pi / 30) ** 2})
    stresses = 68.8e3 * np.diff([0, *map(moved.get, nodes)]) / (0.14 / 3)
    assert stresses == pytest.approx([180.5, 138.8, 55.5], abs=0.05)


def test_a_cantilever_under_a_moment_and_a_uniform_load():
    cantilever = beam(2.0, 7, dofs={"y": 2, "mid": 0.9}, slopes={"a": 2}, distributed={"w": 1})
    assert cantilever.deflection({"a": 1})["mid"] == pytest.approx(0.9**2 / (2 * EI), rel=1e-11)
    assert cantilever.deflection({"w": 1})["y"] == pytest.approx(2**4 / (8 * EI), rel=1e-11)


def test_the_elements_converge_at_their_orders():
    def errors(count):
        rod = Structure.rod(length=1, area=1, modulus=1, density=1, elements=count)
        bending = beam(elements=count).eigenfrequencies(1) / (WAVE * CANTILEVER[0] ** 2)
        return np.concatenate([rod.eigenfrequencies(1) / (np.pi / 2), bending]) - 1

    assert errors(8) / errors(16) == pytest.approx([4, 16], rel=0.02)


@pytest.mark.parametrize("elements", [150, 400, 10_000])
@pytest.mark.parametrize(("left", "roots"), [("clamped", CANTILEVER), ("free", FREE_FREE)])
def test_fine_beams_keep_their_accuracy(elements, left, roots):
    reduced = beam(elements=elements, left=left, dofs={"y": 1}).reduce(modes=len(roots))
    assert reduced.eigenfrequencies()[:-1] == pytest.approx(WAVE * roots**2, rel=1e-7)
    if left == "clamped":
        assert reduced.deflection({"y": 1})["y"] == pytest.approx(1 / (3 * EI), rel=1e-7)


def test_an_assembled_matrix_that_rounding_has_ruined_is_refused():
    with pytest.raises(SolveError, match="ill-conditioned"):
        imported(beam(elements=10_000)).eigenfrequencies(3)


@pytest.mark.parametrize("convert", [lambda part: part, imported])
@pytest.mark.parametrize("left", ["clamped", "pinned", "free"])
@pytest.mark.parametrize("density", [50, 600])
@pytest.mark.parametrize("method", ["free-interface", "fixed-interface"])
def test_a_beam_cut_reduced_and_coupled_again(convert, left, density, method):
    cutoff = 2 * np.pi * 2000
    first = beam(0.6, 6 * density // 10, left=left, dofs={"y": 0.6}, slopes={"a": 0.6})
    second = beam(0.9, 9 * density // 10, left="free", dofs={"y": 0}, slopes={"a": 0})
    whole = beam(1.5, 15 * density // 10, left=left).eigenfrequencies(20)
    whole = whole[whole < cutoff]
    parts = [convert(part).reduce(cutoff=cutoff, method=method) for part in (first, second)]
    coupled = parts[0].couple(parts[1], at=["y", "a"])
    assert coupled.size <= (2 if method == "free-interface" else 3) * len(whole)
    assert coupled.eigenfrequencies(len(whole)) == pytest.approx(whole, rel=1e-3)


@pytest.mark.parametrize("elements", [20, 5000])
def test_constraint_modes_alone_give_the_element_matrices(elements):
    """The static shapes of a beam are cubics, so what is left is one Hermite element."""
    names = {"dofs": {"y": 0, "z": 1}, "slopes": {"a": 0, "b": 1}, "left": "free"}
    guyan = beam(elements=elements, **names).reduce(modes=0, method="fixed-interface")
    exact = WAVE * np.sqrt([0, 0, 720, 8400])
    assert guyan.eigenfrequencies() == pytest.approx(exact, rel=1e-6, abs=0)


def test_fixed_interface_modes_are_exact_once_the_interface_is_held():
    cantilever = beam(elements=60, dofs={"y": 1, "same": 1, "mid": 0.5}, slopes={"a": 1})
    reduced = cantilever.reduce(modes=3, interface=["y", "same", "a"], method="fixed-interface")
    assert reduced.size == 5
    assert reduced.deflection({"y": 1})["mid"] == pytest.approx(5 / (48 * EI), rel=1e-9)
    held = linalg.null_space([reduced.dofs["y"], reduced.dofs["a"]])
    values = linalg.eigvalsh(held.T @ reduced.stiffness @ held)
    assert np.sqrt(values) == pytest.approx(WAVE * FREE_FREE[2:] ** 2, rel=1e-6)


def test_an_interface_that_leaves_a_rigid_motion_free():
    free = beam(elements=40, left="free", dofs={"y": 0})
    reduced = free.reduce(modes=12, method="fixed-interface")
    assert reduced.eigenfrequencies(3) == pytest.approx(WAVE * FREE_FREE[:3] ** 2, rel=1e-4, abs=0)


def test_coupling_whole_parts_is_exact():
    first = beam(0.5, 150, dofs={"y": 0.5}, slopes={"a": 0.5})
    second = beam(0.5, 150, left="free", dofs={"y": 0, "tip": 0.5}, slopes={"a": 0})
    coupled = first.couple(second, at=["y", "a"])
    assert coupled.eigenfrequencies(3) == pytest.approx(WAVE * CANTILEVER**2, rel=1e-8)
    assert coupled.deflection({"tip": 1})["tip"] == pytest.approx(1 / (3 * EI), rel=1e-8)


@pytest.mark.parametrize("elements", [20, 500])
def test_a_free_rod_keeps_its_residual_flexibility(elements):
    """The end receptance of a free rod is -1/(mω²) + L/(3EA) + O(ω²)."""
    rod = Structure.rod(
        length=2, area=3, modulus=5, density=7, elements=elements, left="free", dofs={"y": 0}
    )
    for model in (rod, imported(rod)):
        reduced = model.reduce(modes=2)
        flexibility = np.sum(reduced.dofs["y"][1:] ** 2 / reduced.stiffness.diagonal()[1:])
        assert flexibility == pytest.approx(2 / 45 * (1 - 0.25 / elements**2), rel=1e-9)


def chain(size):
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))


@pytest.mark.parametrize("method", ["free-interface", "fixed-interface"])
@pytest.mark.parametrize("cutoff", [0.5, 0.1234])
def test_too_high_a_cutoff_is_refused_without_computing_modes(cutoff, method):
    """The chain's eigenfrequencies are 2 sin(kπ / (2n + 2)), and only a count can know them all."""
    size = 30_001
    long = Structure.from_matrices(mass=sparse.eye_array(size), stiffness=chain(size))
    needed = int(np.arcsin(cutoff) * (2 * size + 2) / np.pi)
    with pytest.raises(InputError, match=f"cutoff: it needs at least {needed:,} modes"):
        long.reduce(cutoff=cutoff, method=method)


def test_repeated_eigenvalues_are_all_found():
    stiffness = sparse.block_diag([chain(100)] * 12)
    copies = Structure.from_matrices(mass=sparse.eye_array(1200), stiffness=stiffness)
    exact = np.repeat(2 * np.sin(np.arange(1, 4) * np.pi / 202), 12)
    assert copies.eigenfrequencies(30) == pytest.approx(exact[:30], rel=1e-9)


def test_a_membrane_of_twenty_thousand_rows():
    n = 142
    stiffness = sparse.kronsum(chain(n), chain(n))
    membrane = Structure.from_matrices(
        mass=sparse.eye_array(n * n), stiffness=stiffness, dofs={"y": 3000}
    )
    line = 4 * np.sin(np.arange(1, 9) * np.pi / (2 * n + 2)) ** 2
    exact = np.sqrt(np.sort(np.add.outer(line, line).ravel())[:10])
    reduced = membrane.reduce(modes=10)
    assert reduced.eigenfrequencies(10) == pytest.approx(exact, rel=1e-9)
    static = sparse.linalg.spsolve(stiffness.tocsc(), membrane.dofs["y"])[3000]
    assert reduced.deflection({"y": 1})["y"] == pytest.approx(static, rel=1e-9)


@pytest.mark.parametrize(("size", "step"), [(39, 2), (599, 2), (599, 100), (599, 50), (599, 300)])
def test_massless_rows_are_condensed(size, step):
    mass = sparse.diags_array(1.0 * (np.arange(1, size + 1) % step == 0))
    lumped = Structure.from_matrices(mass=mass, stiffness=chain(size), dofs={"y": step - 1})
    count = min(3, (size + 1) // step - 1)
    exact = 2 / np.sqrt(step) * np.sin(np.arange(1, count + 1) * np.pi * step / (2 * size + 2))
    reduced = lumped.reduce(modes=count)
    assert reduced.eigenfrequencies(count) == pytest.approx(exact, rel=1e-9)
    assert reduced.deflection({"y": 1})["y"] == pytest.approx(step * (1 - step / (size + 1)))


@pytest.mark.parametrize("elements", [30, 250])
@pytest.mark.parametrize("digits", [13, 14, 15])
def test_a_free_structure_exported_with_fewer_digits(elements, digits):
    free = beam(0.77, elements, left="free")
    stiffness = free.stiffness
    stiffness.data = np.array([float(f"{value:.{digits}e}") for value in stiffness.data])
    found = Structure.from_matrices(mass=free.mass, stiffness=stiffness).eigenfrequencies(5)
    exact = WAVE * (FREE_FREE / 0.77) ** 2
    assert found[2:] == pytest.approx(exact[2:], rel=1e-4)
    assert found[:2] == pytest.approx(0, abs=0.01 * exact[2])


@pytest.mark.parametrize("size", [60, 300])
def test_rigid_modes_that_rounding_has_put_on_both_sides_of_zero(size):
    free = chain(size) - sparse.diags_array(1.0 * np.isin(np.arange(size), [0, size - 1]))
    errors = sparse.diags_array(np.repeat([1e-10, -2e-10], size))
    stiffness = sparse.block_diag([free, free]) + errors
    pair = Structure.from_matrices(mass=sparse.eye_array(2 * size), stiffness=stiffness)
    exact = 2 * np.sin(np.array([0, 0, 1, 1]) * np.pi / (2 * size))
    assert pair.eigenfrequencies(4) == pytest.approx(exact, rel=1e-5)


MASS = np.array([[2.0, 0.3], [0.3, 1.0]])
STIFFNESS = np.array([[30.0, -10.0], [-10.0, 14.0]])
DAMPING = np.array([[0.4, 0.7], [-0.5, 0.1]])


@pytest.mark.parametrize(
    ("dofs", "states"),
    [
        ({"y": 1, "x": 0}, ("x", "x_dot", "y", "y_dot")),
        ({"y": [0, 1]}, ("q1", "q1_dot", "q2", "q2_dot")),
    ],
)
def test_the_system_has_the_matrices_receptance(dofs, states):
    structure = Structure.from_matrices(mass=MASS, stiffness=STIFFNESS, damping=DAMPING, dofs=dofs)
    system = structure.attach("y", mass=0.5, damping=0.2, stiffness=3).to_system(
        {"y": "u - k*y - 0.1*y_dot  # a comment"}, damping_ratio=0, parameters={"k": 2}
    )
    dynamic = STIFFNESS + 3j * DAMPING - 9 * MASS + np.diag([0, 5 + 0.9j - 4.5])
    assert system.states == states
    assert gain(system, 3.0) == pytest.approx(linalg.inv(dynamic)[1, 1], rel=1e-12)


@pytest.mark.parametrize("dofs", [{"y": 1, "x": 0}, {"y": 1}])
def test_the_damping_ratio_follows_its_parameter(dofs):
    structure = Structure.from_matrices(mass=MASS, stiffness=STIFFNESS, dofs=dofs)
    system = structure.to_system({"y": "u"}, damping_ratio="z/2", parameters={"z": 1})
    poles = linalg.eigvals(dynamics_of(system.with_parameters(z=0.06)).rest_jacobian)
    assert -poles.real / abs(poles) == pytest.approx(0.03)


def test_the_catalogues_beam():
    system = load_model("fey-beam")
    rates = dynamics_of(system).rates
    assert (len(system.states), rates.argument_count, rates.is_kinked, rates.is_odd) == (
        10,
        1,
        False,
        True,
    )
    assert gain(system, 1e-9) == pytest.approx(1 / (3 * EI + 1000), rel=1e-10)
    one_sided = dynamics_of(system.with_parameters(k3=0, kp=10917))
    shape = one_sided.outputs.matrices.A[0]
    for y, force in ((-1.0, 10917), (1.0, 0)):
        x = y * shape / (shape @ shape)
        extra = one_sided.rates(x) - one_sided.rates.matrices.A @ x
        assert extra == pytest.approx(force * one_sided.rates.matrices.B[:, 0], abs=1e-3)


def matrices(**changes):
    return Structure.from_matrices(**{"mass": MASS, "stiffness": STIFFNESS, **changes})


def test_a_dense_triangular_damping_is_used_with_a_warning(caplog):
    assert matrices(damping=np.triu(DAMPING)).damping.toarray() == pytest.approx(np.triu(DAMPING))
    assert "one side of the diagonal" in caplog.text


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: matrices(mass=[[1, 2], [3]]), "mass: the rows must all have the same length"),
        (lambda: matrices(mass=np.eye(3)), "stiffness: its shape is"),
        (lambda: matrices(mass=-MASS), "mass: its diagonal must be positive"),
        (lambda: matrices(mass=MASS * 1j), "mass: expected real numbers"),
        (lambda: matrices(damping=MASS * np.nan), "damping: every entry must be finite"),
        (lambda: matrices(stiffness=DAMPING), "stiffness: it must be symmetric"),
        (lambda: matrices(stiffness=np.tril(STIFFNESS)), "only one triangle"),
        (
            lambda: matrices(damping=sparse.csr_array(np.tril(DAMPING))),
            "damping: it holds only one triangle",
        ),
        (lambda: fey(1).reduce(modes=1, method="fixed"), "unknown method 'fixed'"),
        (lambda: matrices(mass=[[1, 2], [2, 1]]).eigenfrequencies(), "mass is not positive"),
        (lambda: matrices(stiffness=-STIFFNESS).eigenfrequencies(), "not positive semidefinite"),
        (
            lambda: Structure.from_matrices(
                mass=sparse.eye_array(500), stiffness=chain(500) - 0.01 * sparse.eye_array(500)
            ).eigenfrequencies(1),
            "not positive semidefinite",
        ),
        (lambda: matrices(dofs={"y": 2}), "dofs.y: the index must be"),
        (lambda: matrices(dofs={"y": [1, 2, 3]}), "dofs.y: expected the index of a row"),
        (lambda: matrices(dofs={"q1": 0}).to_system({"q1": "u"}), "name of a modal coordinate"),
        (lambda: matrices(mass=np.diag([1, 0]), dofs={"y": 0}).to_system({"y": "u"}), "massless"),
        (lambda: beam(dofs={"y": 0}), "dofs.y: it is always zero"),
        (lambda: beam(dofs={"y": 1.1}), "dofs.y: the position 1.1 is not between"),
        (lambda: beam(left="pined"), "did you mean 'pinned'"),
        (lambda: beam(elements=0), "elements must be a whole number"),
        (lambda: beam(left="free").reduce(modes=1), "at least the 2 rigid-body modes"),
        (lambda: beam(left="free", dofs={"y": 1}).deflection({"y": 1}), "rigid body"),
        (lambda: fey(1).reduce(), "either modes or cutoff"),
        (lambda: fey(1).reduce(modes=51), "has only 50"),
        (lambda: fey(1).to_system({"z": "u"}), "forces.z: unknown degree of freedom"),
        (lambda: fey(1).to_system({"y": "u - k*y"}), "forces.y: unknown name 'k'"),
        (lambda: beam(elements=200, dofs={"y": 1}).to_system({"y": "u"}), "reduce the structure"),
        (
            lambda: beam(dofs={"y": 1, "z": 0.5}).couple(beam(dofs={"y": 1, "z": 0.5}), at=["y"]),
            "both parts have 'z'",
        ),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
