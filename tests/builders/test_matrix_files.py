import gzip
import logging
import struct
import zlib

import numpy as np
import pytest
from scipy import sparse

import pdefrf
from pdefrf.builders.matrix_files import source
from pdefrf.builders.matrix_files.formats import matlab_vectors, read_matrix
from pdefrf.model.system import dynamics_of
from tests import exports
from tests.exports import written

MASS = np.diag([2.0, 1.0, 1.5])
STIFFNESS = np.array([[900.0, -400, 0], [-400, 700, -300], [0, -300, 300]])
# Its first column has a gap, and so two strings in a sparse OP4 file.
UNSYMMETRIC = np.array([[100.0, -200, 0], [0, 700, 500], [-600, -300, 300]])
DAMPING = 0.004 * STIFFNESS
FILES = {"K": exports.every_format(STIFFNESS), "U": exports.every_format(UNSYMMETRIC)}
MARKET = """%%MatrixMarket matrix coordinate real symmetric
% from Fortran

3 3 5
1 1 9.0D+02
2 1 -4.0D+02
2 2 700
3 2 -300
3 3 3e2
"""


@pytest.fixture
def read(tmp_path):
    def read(data, variable=""):
        (tmp_path / "K.dat").write_bytes(data.encode() if isinstance(data, str) else data)
        values = read_matrix(f"K.dat:{variable}" if variable else "K.dat", tmp_path).values
        return values.toarray() if sparse.issparse(values) else values

    return read


@pytest.fixture
def load(tmp_path):
    """A model whose matrices are arrays, names of files, or the bytes of files."""

    def load(tip="3", **changes):
        text = f"[structure]\nforces.tip = 'u'\ndofs.tip = {tip}\n"
        for key, value in {"mass": MASS, "stiffness": STIFFNESS, **changes}.items():
            if isinstance(value, bytes):
                (tmp_path / key).write_bytes(value)
                value = key
            text += f"{key} = {value.tolist() if isinstance(value, np.ndarray) else value!r}\n"
        (tmp_path / "model.toml").write_text(text)
        return pdefrf.load_model(tmp_path / "model.toml")

    return load


def assert_receptance(system, mass=MASS, damping=0.0, row=2):
    dynamics = dynamics_of(system)
    found = dynamics.outputs.matrices.A[0] @ dynamics.linear_response(7.8)[:, 0]
    exact = np.linalg.inv(STIFFNESS + 7.8j * damping - 7.8**2 * mass)[row, row]
    assert found == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(("which", "name"), [(key, name) for key in FILES for name in FILES[key]])
def test_every_format_is_known_by_its_content(which, name, read):
    found = read(FILES[which][name], name.partition(":")[2])
    np.testing.assert_array_equal(found, STIFFNESS if which == "K" else UNSYMMETRIC)


@pytest.mark.parametrize(
    ("data", "matrix"),
    [
        (MARKET, STIFFNESS),
        (exports.coordinates(MASS), MASS),
        ("2 1 1\n1 2 1\n1 1 2\n", [[2, 1, 1], [1, 2, 1], [1, 1, 2]]),
        ("1 1 2.5\n", [[2.5]]),
        ("0 1 1.5\n", [[0, 1, 1.5]]),
        ("1 1 2\n2 1 3\n2 2 4\n2 2 0\n", [[2, 3], [3, 4]]),
        (exports.octave("M", MASS), MASS),
        (exports.op4("M", np.diag(MASS)[:, None], form=3), MASS),
        (exports.harwell_boeing(np.array([[0, 0], [2.0, 0]]), "RZA"), [[0, -2], [2, 0]]),
    ],
)
def test_tables_that_could_be_either_and_special_forms(data, matrix, read):
    np.testing.assert_array_equal(read(data), matrix)


@pytest.mark.parametrize("name", ["market general", "csv", "npy", "matlab", "scipy csr", "ansys"])
def test_one_triangle_of_the_damping_is_refused_unless_its_format_mirrors_it(name, load):
    with pytest.raises(pdefrf.InputError, match=r"damping: .*only one triangle"):
        load(damping=exports.every_format(np.tril(DAMPING))[name])


@pytest.mark.parametrize("write", [exports.coordinates, exports.abaqus, exports.harwell_boeing])
def test_a_triangle_of_the_damping_is_mirrored_where_its_format_says_so(write, load):
    assert_receptance(load(damping=write(np.tril(DAMPING))), damping=DAMPING)


def test_a_triangle_that_was_typed_is_used_as_it_stands_with_a_warning(load, caplog):
    assert_receptance(load(damping=np.tril(DAMPING)), damping=np.tril(DAMPING))
    assert "triangle" in caplog.text


@pytest.mark.parametrize(
    "write", [exports.abaqus, lambda m, labels: exports.punch("A", m, 6, labels)]
)
def test_matrices_are_matched_by_node_and_direction(write, load):
    labels = [(40, 2), (7, 6), (12, 1)]
    mass, damping = np.diag([2.0, 0, 1.5]), np.diag([0, 0, 3.0])
    matrices = {"mass": mass, "damping": damping, "stiffness": np.tril(STIFFNESS)}
    files = {key: write(matrix, labels) for key, matrix in matrices.items()}
    for tip, row in [("{ node = 40, direction = 'UY' }", 0), ("{ node = 12 }", 2), ("3", 0)]:
        assert_receptance(load(tip, **files, modes=1), mass, damping, row)


def test_fixed_and_unused_rows_are_left_out_and_the_others_keep_their_numbers(load, caplog):
    caplog.set_level(logging.INFO, "pdefrf")
    mass, stiffness, kept = np.zeros((5, 5)), np.zeros((5, 5)), np.ix_([1, 3, 4], [1, 3, 4])
    mass[kept], stiffness[kept] = MASS, STIFFNESS
    mass[0, 0], stiffness[0, :2], stiffness[1, 0] = 1, [1e36, -500], -500
    files = {"mass": exports.coordinates(mass), "stiffness": exports.coordinates(stiffness)}
    assert_receptance(load("5", **files))
    assert_receptance(load("[7, 0, 0, 1, 0]", **files), row=1)
    assert "1 fixed and 1 empty rows of the 5" in caplog.text
    for tip, cause in [("1", "is fixed"), ("3", "is empty"), ("[0, 0, 1, 1, 0]", "in row 3")]:
        with pytest.raises(pdefrf.InputError, match=f"dofs.tip: .*{cause}"):
            load(tip, **files)


def test_a_list_of_entries_may_end_before_the_last_row(load):
    damping = np.diag([3.0, 0, 0])
    assert_receptance(load(damping=exports.coordinates(damping)), damping=damping)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("stiffness.dof", "9.3\n5.1\n5.2\n"),
        ("stiffness.mapping", "  Matrix Eqn  Node  DOF\n 1  9  UZ \n 2  5  UX \n 3  5  UY \n"),
    ],
)
def test_a_map_beside_a_matrix_names_its_rows(name, text, load, tmp_path):
    (tmp_path / name).write_text(text)
    stiffness = exports.coordinates(np.triu(STIFFNESS))
    assert_receptance(load("{ node = 9, direction = 3 }", stiffness=stiffness), row=0)
    (tmp_path / name).write_text(text.rsplit("\n", 2)[0])
    with pytest.raises(pdefrf.InputError, match="name no nodes"):
        load("{ node = 9, direction = 3 }", stiffness=stiffness)


def test_a_substructure_and_a_load_by_nodes(load, tmp_path):
    (tmp_path / "part.mtx").write_bytes(exports.substructure(STIFFNESS=STIFFNESS, MASS=MASS))
    (tmp_path / "load.pch").write_bytes(exports.punch("PAX", np.ones((1, 1)), 9, [(11, 2)]))
    files = {"mass": "part.mtx:MASS", "stiffness": "part.mtx:STIFFNESS"}
    assert_receptance(load("{ node = 12, direction = 1 }", **files))
    assert_receptance(load("'load.pch'", **files), row=1)


@pytest.mark.parametrize(
    ("tip", "changes", "message"),
    [
        ("{ node = 99, direction = 1 }", {}, "node 99 is not in the matrices"),
        ("{ node = 11 }", {}, "directions that node 11 has: 1, 2"),
        ("{ node = 11, direction = 'w' }", {}, "unknown direction"),
        ("{ direction = 1 }", {}, "node is missing"),
        ("3", {"mass": np.eye(2)}, "mass: it has 2 rows, but the stiffness has 3"),
        ("3", {"stiffness": STIFFNESS, "mass": exports.abaqus(np.eye(2))}, "cannot be matched"),
    ],
)
def test_mistakes_with_nodes(tip, changes, message, load):
    with pytest.raises(pdefrf.InputError, match=message):
        load(tip, **{"stiffness": exports.abaqus(STIFFNESS), **changes})


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return written(np.lib.format.write_array_header_1_0, header)


def huge_variable():
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(100))
    return exports.matlab({}) + struct.pack("<II", 15, len(packed)) + packed


def outside(root):
    root.create_dataset("K", (3, 3), float, external=[("other.bin", 0, 72)])
    root["K"].attrs["MATLAB_class"] = np.bytes_("double")


BAD = {
    "could not convert string '700,5'": MARKET.replace("700", "700,5"),
    "do not match": MARKET.replace("3 3 5", "3 3 99999999999"),
    "1 to 2,000,000 rows": MARKET.replace("3 3 5", "99999999999 3 5"),
    "indices must be whole numbers from 1": MARKET.replace("1 1 9", "0 0 9"),
    "entries in both": MARKET.replace("3 2", "2 3"),
    "expected a real matrix": MARKET.replace("real", "complex"),
    "sizes of a Matrix Market file": MARKET.replace("D", "e").split("\n\n")[1],
    "it is complex": exports.matlab({"K": STIFFNESS * 1j}),
    "too short for the shape": npy_header((10**6, 10**6)),
    "pickled objects": written(np.save, np.array([{}])),
    "larger than the limit": huge_variable(),
    "none of the formats": "text" * 99,
    "the file is empty": "\n",
    "name one of its variables .K, M.": exports.matlab({"K": 1, "M": 2}),
    "K is a struct; name one of its matrices .K.a.": exports.matlab({"K": {"a": 1}}),
    "plant is a MATLAB object": exports.matlab({}) + exports.matlab_object("plant"),
    "KAA.1, KAA.2": exports.op4("KAA", MASS) * 2,
    "in another file": exports.matlab_73({}, outside),
    "may be a full matrix or a list": "1 1 2\n2 2 1\n3 3 4\n",
    "begins as one, but is none": "1 1-2.0\n2 1 1.0\n2 2 1.0\n",
    "counts from 1": "0 0 2.0\n1 1 1.0\n",
    "row 1, column 1 is given twice": "1 1 2.0\n1 1 1.0\n",
    "node 11, direction 1 is given twice": exports.abaqus(MASS) * 2,
    "the keyword .CLOAD": "*CLOAD, REAL\n2,3, 5.4e4\n2,5, 9e3\n",
    "holds no matrix": "GRID    1       0       0.      0.      0.\n",
    "one DMIG header": exports.punch("K", MASS) * 2,
    "not PSA": exports.harwell_boeing(MASS, "PSA"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_files_are_refused_with_the_cause(message, read):
    with pytest.raises(pdefrf.InputError, match=f"K.dat: .*{message}"):
        read(BAD[message])


SIZED = ["market", "gzip", "ansys with both triangles", "op4 big text", "op4 sparse little"]


@pytest.mark.parametrize("name", [*SIZED, "npy", "scipy csr", "matlab", "matlab 7.3", "octave"])
def test_a_file_that_is_cut_short_is_refused(name, read):
    data = FILES["K"][name]
    with pytest.raises(pdefrf.InputError):
        read(data[: len(data) * 3 // 4])


ZEROS = np.zeros((200, 200))


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(written(np.save, ZEROS)),
        written(np.savez_compressed, K=ZEROS),
        written(sparse.save_npz, sparse.csr_array(ZEROS + 1)),
        exports.matlab({"K": ZEROS}, do_compression=True),
        exports.matlab({"S": {"K": ZEROS}}, do_compression=True),
        exports.matlab_73({"K": ZEROS}),
    ],
    ids=["gzip", "npz", "scipy", "matlab", "struct", "matlab 7.3"],
)
def test_the_limit_holds_after_decompression(data, read, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 100_000)
    assert len(data) < source.MAX_BYTES
    with pytest.raises(pdefrf.InputError, match="larger than the limit"):
        read(data)


@pytest.mark.parametrize("write", [exports.matlab, exports.matlab_73])
def test_measured_data_come_from_any_matlab_file(write, tmp_path):
    response = np.array([1 + 2j, 3 - 1j, 0.5j])
    variables = {"data": {"H": response.reshape(1, 1, 3), "omega": np.arange(3.0)}, "A": MASS}
    (tmp_path / "frf.mat").write_bytes(write(variables))
    found = matlab_vectors(tmp_path / "frf.mat")
    assert found.keys() == {"H", "omega"}
    np.testing.assert_array_equal(found["H"], response)
