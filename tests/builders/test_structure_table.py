import struct
import zlib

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
BY_HAND = """%%MatrixMarket matrix coordinate real symmetric
% from Fortran

3 3 5
1 1 3.5D+03
2 1 -1.5D+03
2 2 2500
3 2 -1000
3 3 1e3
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


WRITERS = {
    "K.mtx": lambda path: None,
    "dense.mtx": lambda path: io.mmwrite(path, STIFFNESS, symmetry="symmetric"),
    "general.mtx": lambda path: io.mmwrite(path, sparse.coo_array(STIFFNESS), symmetry="general"),
    "fortran.mtx": lambda path: path.write_text(BY_HAND),
    "windows.MTX": lambda path: path.write_bytes(BY_HAND.replace("\n", "\r\n").encode("utf-16")),
    "mac.mtx": lambda path: path.write_bytes(BY_HAND.replace("\n", "\r").encode()),
    "K.npy": lambda path: np.save(path, STIFFNESS),
    "K.mat": lambda path: io.savemat(path, {"any": STIFFNESS}),
    "all.mat:K": lambda path: io.savemat(
        path, {"M": MASS, "K": sparse.csc_array(STIFFNESS)}, do_compression=True
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_system(name, load, tmp_path):
    WRITERS[name](tmp_path / name.partition(":")[0])
    exact = np.linalg.inv(STIFFNESS + 20j * DAMPING - 400 * MASS)[2, 2]
    assert receptance(load("K.mtx", name), 20.0) == pytest.approx(exact, rel=1e-11)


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
        ("K.mtx", "K.csv", "a .mtx, .mat or .npy file"),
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


def huge_array(path):
    with path.open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)


def huge_variable(path):
    io.savemat(path, {})
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(100))
    path.write_bytes(path.read_bytes() + struct.pack("<II", 15, len(packed)) + packed)


def edited(old, new):
    return lambda path: path.write_text(BY_HAND.replace(old, new))


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("bad.mtx", edited("2500", "2500,5"), "could not convert string '2500,5'"),
        ("bad.mtx", edited("3 3 5", "3 3 99999999999"), "do not match"),
        ("bad.mtx", edited("3 3 5", "99999999999 3 5"), "1 to 2,000,000 rows"),
        ("bad.mtx", edited("1 1 3", "0 0 3"), "indices must be whole numbers from 1"),
        ("bad.mtx", edited("3 2", "2 3"), "entries in both"),
        ("bad.mtx", edited("symmetric", "general"), "only one triangle"),
        ("bad.mtx", edited("real", "complex"), "expected a real matrix"),
        ("bad.npy", huge_array, "cannot read the file"),
        ("bad.npy", lambda path: np.save(path, np.array([{}])), "cannot read the file"),
        ("bad.mat", huge_variable, "larger than the limit"),
        ("bad.mat", lambda path: path.write_text("text" * 99), "cannot read the file"),
        ("bad.mat", lambda path: io.savemat(path, {"K": 1, "M": 2}), "name one of its variables"),
        ("bad.mat", lambda path: io.savemat(path, {"K": {"a": 1}}), "K is a struct"),
    ],
)
def test_bad_matrix_files(name, write, message, load, tmp_path):
    write(tmp_path / name)
    with pytest.raises(InputError, match=message):
        load("K.mtx", name)
