"""Plain geometry is meshed, and nothing else in a .geo file is run."""

import numpy as np
import pytest

import pdefrf
from pdefrf.pde.meshes import geo
from pdefrf.pde.meshes.meshfile import read_mesh

DISK = """SetFactory("OpenCASCADE");
DefineConstant[ Size = {0.7, Min 0.1, Name "Größen/h (m)"} ];
Radius = 2; Centre[] = {0, 0, 0};
Disk(1) = {Centre[0], 0, 0, Radius};
Rotate {{0, 0, 1}, {0, 0, 0}, Pi/7} { Surface{1}; }
Physical Curve("Außenrand; fest") = Boundary{ Surface{1}; };
Field[1] = MathEval; Field[1].F = "0.5 + x^2"; Background Field = 1;
Mesh.MeshSizeMax = Size; Mesh.ScalingFactor = 3; Geometry.Tolerance = 1e-7;
Mesh 2;
"""


@pytest.fixture
def mesh(tmp_path):
    def mesh(text, encoding="utf-8"):
        (tmp_path / "shape.geo").write_text(text, encoding=encoding)
        return read_mesh(tmp_path / "shape.geo")

    return mesh


@pytest.mark.slow
def test_variables_moves_fields_and_meshing_are_plain_geometry(mesh):
    coarse, fine = mesh(DISK, "utf-16"), mesh(f"{DISK} RefineMesh; SetOrder 2;")
    rim = coarse.nodes[coarse.boundary_edges()] @ [1, 1j]
    np.testing.assert_allclose(np.abs(rim), 2)
    assert np.abs(rim - 2 * np.exp(1j * np.pi / 7)).min() < 1e-9
    assert (len(fine.cells), fine.order) == (4 * len(coarse.cells), 2)


@pytest.mark.parametrize(
    "command",
    [
        'SystemCall "touch FILE";',
        'Save "FILE";',
        'Printf("a") > "FILE";',
        'Include "FILE";',
        "SystemCall 'touch FILE';",
        '// a comment\rSystemCall "touch FILE";',
        'x = 1e5SystemCall "touch FILE";',
        'General.LogFileName = "FILE";',
        'Field[2] = ExternalProcess; Field[2].CommandLine = "touch FILE";',
        "For i In {0:1e9}\nEndFor",
        pytest.param('SystemCall = 1; SystemCall "touch FILE";', marks=pytest.mark.slow),
    ],
)
def test_no_command_is_run(command, mesh, tmp_path):
    with pytest.raises(pdefrf.InputError, match=r"runs no scripts|Unknown command 'SystemCall'"):
        mesh(DISK + command.replace("FILE", str(tmp_path / "ran.msh")))
    assert not (tmp_path / "ran.msh").exists()


@pytest.mark.slow
def test_an_error_of_gmsh_has_the_files_own_name_line_and_words(mesh):
    with pytest.raises(pdefrf.InputError, match=r"shape.geo', line 2: Unknown variable 'size'"):
        mesh("/* two\nlines */ Point(1) = {0, 0, 0, size};")


@pytest.mark.slow
def test_a_mesh_without_end_is_stopped(mesh, monkeypatch):
    monkeypatch.setattr(geo, "MAX_SECONDS", 2)
    with pytest.raises(pdefrf.InputError, match="limit of 2 s"):
        mesh(DISK.replace("0.7, Min 0.1", "1e-4"))
