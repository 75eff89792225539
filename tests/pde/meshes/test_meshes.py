import shutil

import numpy as np
import pytest

import pdefrf
from pdefrf.pde.field import Field
from pdefrf.pde.meshes import lagrange
from pdefrf.pde.meshes.gmsh_model import private_model
from pdefrf.pde.meshes.mesh import on_circle
from pdefrf.pde.meshes.meshfile import read_mesh, unit_disk
from tests.reference import ROOT, cubic_lag_error


def area(mesh):
    domain = mesh.to_dolfinx()
    import ufl
    from dolfinx import fem

    return fem.assemble_scalar(fem.form(1 * ufl.dx(domain)))


def write_mesh(path, version=4.1, binary=False, groups=True, centre=(0, 0), axes=(2, 2), hole=0):
    with private_model() as gmsh:
        disk = gmsh.model.occ.addDisk(*centre, 0, *axes)
        if hole:
            gmsh.model.occ.cut([(2, disk)], [(2, gmsh.model.occ.addDisk(0, 0, 0, hole, hole))])
        gmsh.model.occ.synchronize()
        for name in ("disk", "again") if groups else ():
            gmsh.model.addPhysicalGroup(2, [disk], name=name)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(3)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize("degree", range(1, 7))
def test_the_basis_is_that_of_basix(degree):
    from pdefrf.pde.meshes.distribution import element

    points = np.random.default_rng(0).dirichlet([1, 1, 1], 20)[:, :2]
    expected = element(degree).tabulate(1, points)
    np.testing.assert_allclose(lagrange.basis(degree, points), expected[0], atol=1e-12)
    np.testing.assert_allclose(
        lagrange.basis_and_gradient(degree, points), expected.swapaxes(0, 1), atol=1e-9
    )


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda: pdefrf.disk_mesh(0.2), np.pi),
        (lambda: pdefrf.ellipse_mesh(1e-6, 2e-6, 2e-7), 2e-12 * np.pi),
        (lambda: pdefrf.ring_mesh(5, 32), np.pi),
        (lambda: read_mesh(ROOT / "meshes/disk.geo"), np.pi),
        (lambda: read_mesh(ROOT / "meshes/ellipse.geo"), 0.6 * np.pi),
    ],
)
def test_curved_triangles_give_the_area(build, expected):
    assert area(build()) == pytest.approx(expected, rel=2e-6, abs=0)


def test_rings_are_graded_and_turn_into_themselves():
    mesh = pdefrf.ring_mesh(4, 12, innermost=1e-4)
    assert [ring.outer for ring in mesh.rings] == pytest.approx(np.geomspace(1e-4, 1, 5))
    nodes = mesh.nodes @ [1, 1j]
    gaps = np.abs(nodes[:, None] * np.exp(2j * np.pi / 12) - nodes).min(axis=1)
    assert np.all(gaps <= 1e-12 * np.abs(nodes))


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("rings", [False, True])
def test_every_point_is_found_rim_and_centre_included(rings, order):
    mesh = pdefrf.ring_mesh(6, 16, order=order) if rings else pdefrf.disk_mesh(0.3, order=order)
    points = on_circle(np.r_[0, np.geomspace(1e-9, 1, 60)][:, None], np.linspace(0, 2 * np.pi, 97))
    np.testing.assert_allclose(Field(mesh, mesh.cell_points(4))(points), points, atol=1e-13)


def test_a_users_gmsh_model_and_options_are_left_alone():
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.RecombineAll", 1)
        assert pdefrf.disk_mesh(0.5).cells.shape[1] == 10
        assert gmsh.model.getCurrent() == "mine"
        assert gmsh.model.getEntities(3) == [(3, 1)]
        assert gmsh.option.getNumber("Mesh.RecombineAll") == 1
    finally:
        gmsh.finalize()


@pytest.mark.parametrize("side", [1e-3, 1.0, 30.0])
@pytest.mark.parametrize("kernel", ["geo", "occ"])
def test_a_users_gmsh_mesh_and_ours_do_not_change_each_other(side, kernel):
    import gmsh

    def square(between):
        gmsh.initialize(interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.option.setNumber("Mesh.Smoothing", 5)
            cad = getattr(gmsh.model, kernel)
            ends = [
                cad.addPoint(side * x, side * y, 0) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))
            ]
            sides = [cad.addLine(ends[i - 1], ends[i]) for i in range(4)]
            cad.addPlaneSurface([cad.addCurveLoop(sides)])
            cad.synchronize()
            between()
            gmsh.model.mesh.generate(2)
            return gmsh.model.mesh.getNodes()[1].tolist()
        finally:
            gmsh.finalize()

    disks = [pdefrf.disk_mesh(0.3)]
    assert square(lambda: disks.append(pdefrf.disk_mesh(0.3))) == square(lambda: None)
    np.testing.assert_array_equal(disks[0].nodes, disks[1].nodes)


@pytest.mark.parametrize("groups", [False, True])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_msh_files_of_every_kind_solve_the_cubic_lag(version, binary, groups, tmp_path):
    path = write_mesh(tmp_path / "disk.msh", version, binary, groups)
    surface = pdefrf.solve(pdefrf.load_model("cubic-lag"), 1, 1, mesh=path)
    assert cubic_lag_error(surface) < 1e-4


@pytest.mark.parametrize("shape", [{"centre": (0.1, 0)}, {"axes": (2, 1.9)}, {"hole": 0.5}])
def test_a_mesh_that_is_no_disk_about_the_origin_is_refused(shape, tmp_path):
    with pytest.raises(pdefrf.InputError, match=r"other\.msh: the mesh is not a disk"):
        unit_disk(write_mesh(tmp_path / "other.msh", **shape), 3, None)


@pytest.mark.parametrize("binary", [False, True])
def test_a_truncated_mesh_is_refused(binary, tmp_path):
    path = write_mesh(tmp_path / "disk.msh", binary=binary)
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(pdefrf.InputError, match="cut short"):
        read_mesh(path)


def test_no_script_in_or_beside_a_mesh_is_run(tmp_path):
    script = f'SystemCall "touch {tmp_path}/ran";\n'
    for name in ("script.geo", "script.msh"):
        (tmp_path / name).write_text(script)
        with pytest.raises(pdefrf.InputError, match=r"runs no scripts|not a Gmsh mesh"):
            read_mesh(tmp_path / name)
    shutil.copy(ROOT / "meshes/disk.geo", tmp_path)
    (tmp_path / "disk.geo.opt").write_text(script)
    assert read_mesh(tmp_path / "disk.geo").order == 3
    assert not (tmp_path / "ran").exists()
