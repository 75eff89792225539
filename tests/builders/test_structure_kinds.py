"""Each constructor of Structure as a table of a model file."""

import numpy as np
import pytest

from pdefrf import InputError, Structure, load_model
from pdefrf.model.system import dynamics_of
from tests.reference import ROOT
from tests.test_docs import blocks

SHEET = {"thickness": 2e-3, "modulus": 7e10, "poisson": 0.33, "density": 2700}
TEXT = 'thickness = 2e-3\nmodulus = "70*1e9"\ndensity = 2700\n'
PATCH = {"thickness": 3e-4, "modulus": 6.3e10, "density": 7600, "d31": -1.9e-10}
PATCH_TEXT = 'thickness = 3e-4\nmodulus = "63e9"\ndensity = 7600\nd31 = -1.9e-10\n'
PLATE = f"""
dofs = {{ y = [0.3, 0.1] }}
[structure.plate]
size = [0.3, "0.4/2"]
edges = ["clamped", "free", "pinned", "free"]
elements = [8, 6]
poisson = 0.33
kelvin_voigt = 1e5
{TEXT}
[[structure.regions]]
x = [0.2, 0.3]
thickness = 1e-3
[structure.patches.v]
x = [0, 0.1]
poisson = 0.3
{PATCH_TEXT}
"""
CASES = {
    PLATE: lambda: Structure.plate(
        size=(0.3, 0.2), edges=("clamped", "free", "pinned", "free"), elements=(8, 6), **SHEET,
        kelvin_voigt=1e5, regions=[{"x": (0.2, 0.3), "thickness": 1e-3}],
        patches={"v": {"x": (0, 0.1), "poisson": 0.3, **PATCH}}, dofs={"y": (0.3, 0.1)},
    ),
    f"""dofs = {{ y = [0.05, "pi/3"] }}
    [structure.circular_plate]
    radius = 0.1\nedge = "pinned"\npoisson = 0.33\n{TEXT}""": lambda: Structure.circular_plate(
        radius=0.1, edge="pinned", dofs={"y": (0.05, np.pi / 3)}, **SHEET
    ),
    f"""dofs = {{ y = [0.1, 0, "tangential"] }}
    [structure.cylinder]
    radius = 0.1\nlength = 0.3\nends = "pinned"
    poisson = 0.33\n{TEXT}""": lambda: Structure.cylinder(
        radius=0.1, length=0.3, ends="pinned", dofs={"y": (0.1, 0, "tangential")}, **SHEET
    ),
    f"""slopes = {{ y = 0.3 }}
    [structure.spline_beam]
    length = 0.3\nwidth = 0.02\nair_damping = 0.1\n{TEXT}
    [structure.patches.v]
    x = [0, 0.1]\n{PATCH_TEXT}""": lambda: Structure.spline_beam(
        length=0.3, width=0.02, thickness=2e-3, modulus=7e10, density=2700, air_damping=0.1,
        slopes={"y": 0.3}, patches={"v": {"x": (0, 0.1), **PATCH}},
    ),
    """dofs = { y = ["C", "y"] }
    [structure.frame]
    nodes = { A = [0, 0], B = [0, 1], C = ["1/2", 1] }
    members = [["A", "B"], { nodes = ["B", "C"], area = "2e-4" }]
    supports = { A = "clamped" }
    area = 1e-4\nsecond_moment = 1e-8\nmodulus = 7e10\ndensity = 2700""": lambda: Structure.frame(
        nodes={"A": (0, 0), "B": (0, 1), "C": (0.5, 1)}, supports={"A": "clamped"},
        members=[("A", "B"), {"nodes": ("B", "C"), "area": 2e-4}], dofs={"y": ("C", "y")},
        area=1e-4, second_moment=1e-8, modulus=7e10, density=2700,
    ),
}  # fmt: skip


def load(folder, text):
    head = '[structure]\nforces = { y = "u" }\nmodes = 3\nmethod = "fixed-interface"\n'
    (folder / "model.toml").write_text(head + text)
    return load_model(folder / "model.toml")


@pytest.mark.parametrize("text", CASES, ids=["plate", "disc", "cylinder", "beam", "frame"])
def test_a_table_gives_what_its_constructor_gives(text, tmp_path):
    reduced = CASES[text]().reduce(modes=3, method="fixed-interface")
    dynamic = (reduced.stiffness + 90j * reduced.damping - 8100 * reduced.mass).toarray()
    exact = np.array([*reduced.dofs.values()]) @ np.linalg.solve(dynamic, reduced.dofs["y"])
    dynamics = dynamics_of(load(tmp_path, text))
    found = dynamics.outputs.matrices.A @ dynamics.linear_response(90.0)[:, 0]
    assert found == pytest.approx(exact, rel=1e-8, abs=0)


def test_the_disc_in_the_manual_loads(tmp_path):
    (tmp_path / "disc.toml").write_text(blocks(ROOT / "docs/structures.md", "toml")[-1])
    assert list(load_model(tmp_path / "disc.toml").outputs) == ["centre", "piezo"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("poisson = 0.33", "", "plate: poisson is missing"),
        ("poisson = 0.33", 'poisson = "nu"', "plate: poisson: .* found the name 'nu'"),
        ("size =", "sise =", "did you mean 'size'"),
        ("size =", "dofs = {}\nsize =", "plate: dofs belongs beside this table"),
        ("dofs =", "slopes =", "slopes: only a beam or spline_beam has them"),
        ("dofs =", "rod = {}\ndofs =", "give one of"),
        ("x = [0, 0.1]", "x = [0, 1]", "patches.v: x: the position 1 is not between"),
    ],
)
def test_mistakes_in_the_table(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, PLATE.replace(old, new))
