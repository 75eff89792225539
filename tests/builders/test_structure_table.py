import numpy as np
import pytest
from scipy import io, sparse

from pdefrf import InputError, load_model
from pdefrf.model.system import dynamics_of

MASS = np.diag([2.0, 1.0, 3.0])
STIFFNESS = np.array([[3500.0, -1500, 0], [-1500, 2500, -1000], [0, -1000, 1000]])
DAMPING = np.array([[1.0, 0.5, 0], [-0.2, 2, 0], [0, 0, 0.1]])
MODEL = f"""
[parameters]
k3 = 5
[structure]
mass = {MASS.tolist()}
damping = "C.mtx"
stiffness = "K.mtx"
dofs = {{ tip = 3 }}
[structure.forces]
tip = "u - k3*tip^3"
"""


@pytest.fixture
def load(tmp_path):
    io.mmwrite(tmp_path / "C.mtx", DAMPING)
    io.mmwrite(tmp_path / "K.mtx", sparse.coo_array(STIFFNESS), symmetry="symmetric")

    def load(*changes, text=MODEL):
        (tmp_path / "model.toml").write_text(text.replace(*changes) if changes else text)
        return load_model(tmp_path / "model.toml")

    return load


def receptance(system, omega):
    dynamics = dynamics_of(system)
    return dynamics.outputs.matrices.A[0] @ dynamics.linear_response(omega)[:, 0]


def test_matrices_come_from_rows_and_from_files(load):
    exact = np.linalg.inv(STIFFNESS + 20j * DAMPING - 400 * MASS)[2, 2]
    assert receptance(load(), 20.0) == pytest.approx(exact, rel=1e-11)


def test_a_vector_from_a_file_and_a_reduction(load, tmp_path):
    np.save(tmp_path / "b.npy", [0, -1, 1])
    system = load("{ tip = 3 }", '{ tip = "b.npy" }\nmodes = 1')
    assert len(system.states) == 4
    assert receptance(system, 1e-9) == pytest.approx(1 / 1000)


def test_parts_are_reduced_and_coupled(load):
    rod = "rod = { length = 1, area = 2, modulus = 3, density = 1, elements = 40"
    text = f"""
    [structure]
    forces = {{ tip = "u" }}
    [[structure.parts]]
    {rod} }}
    dofs = {{ joint = 1 }}
    modes = 8
    [[structure.parts]]
    {rod}, left = "free" }}
    dofs = {{ joint = 0, tip = 1 }}
    modes = 8
    at = ["joint"]
    [outputs]
    tip = "tip"
    """
    wavenumber = 1 / np.sqrt(3)
    exact = np.tan(2 * wavenumber) / (6 * wavenumber)
    assert receptance(load(text=text), 1.0) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tip = 3", "tip = 0", "dofs.tip: the row .files count from 1. must be"),
        ("tip = 3", "tip = 1.5", "dofs.tip: the row"),
        ("[[2.0,", '[["k3",', "structure: mass: expected a number, but found the name 'k3'"),
        ("[[2.0,", "[[[2.0],", "mass: expected a number"),
        ("K.mtx", "missing.mtx", "stiffness: missing.mtx: there is no such file"),
        ("stiffness =", "stifness =", "did you mean 'stiffness'"),
        ('stiffness = "K.mtx"', "", "stiffness is missing"),
        ("dofs =", "beam = {}\ndofs =", "give one of"),
        ("k3*tip", "k4*tip", "forces.tip: unknown name 'k4'"),
        ("[parameters]", "[equations]", "cannot be in one model"),
    ],
)
def test_mistakes_in_the_table(old, new, message, load):
    with pytest.raises(InputError, match=message):
        load(old, new)
