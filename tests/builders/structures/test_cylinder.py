import numpy as np
import pytest
from scipy import linalg

from pdefrf import InputError, Structure

E, NU, RHO, R, L = 2.1e11, 0.3, 7850, 0.1, 0.4
CERAMIC = {"thickness": 2e-4, "modulus": 6.3e10, "poisson": 0.3, "density": 7600, "d31": -1.9e-10}


def cylinder(**options):
    steel = {"thickness": 1e-3, "modulus": E, "poisson": NU, "density": RHO}
    return Structure.cylinder(**{"radius": R, "length": L, "ends": "pinned", **steel, **options})


def sanders(n, m=1, h=1e-3, length=L):
    """The lowest root of Sanders' equations for n waves round and m half waves along."""
    k, b, a, c = m * np.pi * R / length, h**2 / (12 * R**2), (1 - NU) / 2, (1 + NU) / 2
    uv, uw = -(c - 3 * a * b / 4) * k * n, -k * (NU - a * b * n**2)
    vw = n * (1 + b * (n**2 + (3 - NU) / 2 * k**2))
    operator = [
        [k**2 + a * (1 + b / 4) * n**2, uv, uw],
        [uv, a * (1 + 9 * b / 4) * k**2 + (1 + b) * n**2, vw],
        [uw, vw, 1 + b * (k**2 + n**2) ** 2],
    ]
    return np.sqrt(linalg.eigvalsh(operator)[0] * E / (RHO * (1 - NU**2))) / R


def lowest(count, **options):
    modes = [sanders(n, m, **options) for n in range(1, 60) for m in range(1, 7)]
    return np.repeat(np.sort(modes), 2)[:count]


def test_between_shear_diaphragms():
    exact = [sanders(n) for n in (4, 3, 5)]
    assert exact == pytest.approx([3006.76, 3381.00, 3964.55], abs=0.005)
    assert cylinder().eigenfrequencies(6) == pytest.approx(np.repeat(exact, 2), rel=1e-5)


@pytest.mark.parametrize(("h", "length"), [(1e-5, 0.2), (5e-3, 10.0), (1e-4, 0.03)])
def test_the_default_mesh_has_ten_modes_to_its_tolerance(h, length):
    found = cylinder(thickness=h, length=length).eigenfrequencies(10)
    assert found == pytest.approx(lowest(10, h=h, length=length), rel=1e-4)


def test_the_fitted_order_is_four():
    counts = np.array([4, 8, 16])
    errors = [cylinder(elements=n, harmonics=5).eigenfrequencies(1)[0] for n in counts]
    order = -np.polyfit(np.log(counts), np.log(errors / sanders(4) - 1), 1)[0]
    assert order == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("h", [1e-3, 1e-4, 1e-5, 1e-6])
def test_a_thin_shell_does_not_lock(h):
    """Six elements are as good at R/h = 100,000 as at 100."""
    [found] = cylinder(thickness=h, elements=6, harmonics=30).eigenfrequencies(1)
    assert 0 < found / lowest(1, h=h)[0] - 1 < 5e-5


def test_rigid_motions_are_free_of_strain():
    assert np.count_nonzero(cylinder(ends="free").eigenfrequencies(8)) == 2
    sliding = cylinder(dofs={"u": (0, 0, "axial")}).eigenfrequencies(2)
    assert sliding == pytest.approx([0, sanders(4)], rel=1e-5, abs=0)


def test_a_long_pipe_is_a_beam():
    ends = {"ends": ("clamped", "free"), "length": 20, "thickness": 5e-3}
    points = {"up": (20, 0), "side": (20, np.pi / 2, "tangential"), "u": (20, 0, "axial")}
    pipe = cylinder(**ends, dofs=points, distributed={"p": "cos(theta)"})
    moved = pipe.deflection({"p": 1})
    tip = np.pi * R * 20**4 / (8 * E * np.pi * R**3 * 5e-3)
    expected = [tip, -tip, -R * tip * 4 / (3 * 20)]
    assert [moved[name] for name in points] == pytest.approx(expected, rel=2e-3)


def test_patches_that_stretch_and_bend():
    stiffness = E * 1e-3 + 6.3e10 * 4e-4
    fine = {"elements": 200, "harmonics": 0, "dofs": {"mid": (L / 2, 1), "near": (0.005, 2)}}
    stretched = cylinder(**fine, patches={"v": CERAMIC | {"drive": "stretch"}})
    strain = 2 * 6.3e10 * -1.9e-10 / stiffness
    assert stretched.deflection({"v": 1})["mid"] == pytest.approx(R * strain, rel=1e-5, abs=0)
    # A uniform moment acts at the ends alone, and decays as in a beam on an elastic foundation.
    rigidity = (E * 1e-9 + 6.3e10 * (1.4e-3**3 - 1e-9)) / (12 * (1 - NU**2))
    decay = (stiffness / (4 * R**2 * rigidity)) ** 0.25
    moment = 6.3e10 * -1.9e-10 / (1 - NU) * 1.2e-3
    near = -moment / (2 * decay**2 * rigidity) * np.exp(-decay * 0.005) * np.sin(decay * 0.005)
    bent = cylinder(**fine, patches={"v": CERAMIC})
    assert bent.deflection({"v": 1})["near"] == pytest.approx(near, rel=1e-4, abs=0)


@pytest.mark.slow
def test_a_ring_with_a_thick_arc_against_a_polygon_of_beams():
    """Fourier terms alone would be far too stiff."""
    arc = {"theta": (-np.pi / 4, np.pi / 4), "thickness": 2e-3}
    ring = cylinder(length=0.05, ends="free", poisson=0, elements=2, harmonics=16, regions=[arc])
    angles = -np.pi / 4 + np.arange(400) * np.pi / 200
    thick = {"area": 2e-3, "second_moment": 8e-9 / 12}
    polygon = Structure.frame(
        nodes={k: R * np.array([np.cos(a), np.sin(a)]) for k, a in enumerate(angles)},
        members=[{"nodes": (k, (k + 1) % 400), **(thick if k < 100 else {})} for k in range(400)],
        area=1e-3, second_moment=1e-9 / 12, modulus=E, density=RHO, elements=1,
    )  # fmt: skip
    assert ring.eigenfrequencies(8)[6:] == pytest.approx(polygon.eigenfrequencies(5)[3:], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ends": "sliding"}, "ends: unknown kind of end 'sliding'"),
        ({"ends": ["free"]}, "ends: expected one word or two"),
        ({"thickness": 0.2}, "far below its radius"),
        ({"dofs": {"w": (0.2, 0, "axal")}}, "dofs.w: .*did you mean 'axial'"),
        ({"dofs": {"w": (0, 0)}}, "dofs.w: it is always zero"),
        ({"harmonics": -1}, "harmonics must be a whole number"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        cylinder(**options)
