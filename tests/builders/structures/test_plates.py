import numpy as np
import pytest
from scipy import optimize, special

from pdefrf import InputError, Structure
from pdefrf.builders.structures import mesh_size

SHEET = {"thickness": 2e-3, "modulus": 7e10, "poisson": 0.3, "density": 2700}
D = 7e10 * 2e-3**3 / (12 * 0.91)
WAVE = np.sqrt(D / (2700 * 2e-3))
CERAMIC = {"thickness": 5e-4, "modulus": 6.3e10, "poisson": 0.35, "density": 7600, "d31": -1.9e-10}
CANTILEVER = ("clamped", "free", "free", "free")


def plate(size=(1, 1), **options):
    return Structure.plate(size=size, **SHEET | options)


def disc(radius=1, **options):
    return Structure.circular_plate(radius=radius, **SHEET | options)


def navier(a, b, count):
    waves = np.pi * np.arange(1, count + 1)
    return WAVE * np.sort(np.add.outer((waves / a) ** 2, (waves / b) ** 2).ravel())[:count]


def clamped_disc(waves, guess):
    def determinant(k):
        j, i = special.jv([waves, waves + 1], k), special.iv([waves, waves + 1], k)
        return j[0] * i[1] + i[0] * j[1]

    return WAVE * optimize.brentq(determinant, guess - 0.3, guess + 0.3, xtol=1e-14) ** 2


@pytest.mark.parametrize(
    ("edges", "ritz"),
    [
        ("clamped", [35.98519, 73.39385, 73.39385, 108.2165]),
        (("clamped", "free", "clamped", "free"), [6.9194, 23.903, 26.585, 47.651]),
    ],
)
def test_square_plates_against_ritz_with_256_polynomials(edges, ritz):
    found = plate((0.3, 0.3), edges=edges).eigenfrequencies(4)
    assert found * 0.3**2 / WAVE == pytest.approx(ritz, rel=1e-4)


@pytest.mark.parametrize("size", [(0.4, 0.3), (0.02, 1.0), (2e-4, 1e-4)])
def test_the_default_mesh_has_ten_modes_to_its_tolerance(size):
    found = plate(size, edges="pinned").eigenfrequencies(10)
    assert found == pytest.approx(navier(*size, 10), rel=1e-4)


def test_a_narrow_strip_is_a_beam():
    free = plate((1e-3, 1), edges="free", elements=(2, 40)).eigenfrequencies(4)
    assert free == pytest.approx([0, 0, 0, WAVE * np.sqrt(0.91) * 4.73004074**2], rel=1e-5, abs=0)


def test_the_clamped_disc_against_bessel_functions():
    exact = [clamped_disc(*mode) for mode in ((0, 3.2), (1, 4.6), (2, 5.9), (0, 6.3))]
    assert np.array(exact[:3]) / WAVE == pytest.approx([10.215826, 21.260398, 34.877035])
    found = disc(0.5).eigenfrequencies(6) * 0.5**2
    assert found == pytest.approx(np.repeat(exact, [1, 2, 2, 1]), rel=1e-5)
    assert disc(harmonics=0).eigenfrequencies(2) == pytest.approx(exact[::3], rel=1e-5)


def test_a_free_disc_has_three_rigid_modes():
    assert list(disc(edge="free").eigenfrequencies(4) > 0) == [False, False, False, True]


def test_the_fitted_order_is_four():
    counts = np.array([8, 16, 32])
    errors = [
        [
            plate((1, 2), edges="pinned", elements=n).eigenfrequencies(1)[0] / navier(1, 2, 1)[0],
            disc(elements=n, harmonics=1).eigenfrequencies(2)[1] / clamped_disc(1, 4.6),
        ]
        for n in counts
    ]
    orders = -np.polyfit(np.log(counts), np.log(np.array(errors) - 1), 1)[0]
    assert orders == pytest.approx([4, 4], abs=0.15)


def test_pressures_and_point_loads():
    wavy = {"p": "sin(pi*x/2)*sin(2*pi*y)", "q": lambda x, y: np.sin(np.pi * x / 2) * y**0}
    pinned = plate((2, 1), edges="pinned", dofs={"w": (1, 0.25)}, distributed=wavy)
    assert pinned.deflection({"p": D})["w"] == pytest.approx((4.25 * np.pi**2) ** -2, rel=1e-5)
    points = {"mid": (0, 0), "off": (0.5, 1.0)}
    round_one = disc(dofs=points, distributed={"p": 1, "tilt": "r*cos(theta)"})
    assert round_one.deflection({"p": D})["mid"] == pytest.approx(1 / 64, rel=1e-6)
    assert round_one.deflection({"mid": D})["mid"] == pytest.approx(1 / (16 * np.pi), rel=1e-5)
    tilted = 0.5 * np.cos(1.0) * 0.75**2 / 192
    assert round_one.deflection({"tilt": D})["off"] == pytest.approx(tilted, rel=1e-5)


def test_a_covered_disc_bends_into_a_sphere():
    covered = disc(0.1, edge="pinned", patches={"v": CERAMIC}, dofs={"mid": (0, 0)})
    sheets = 6.3e10 / (1 - 0.35) * 2 * (1.5e-3**3 - 1e-3**3) / 3
    moment = 6.3e10 * -1.9e-10 / (1 - 0.35) * 2.5e-3
    curvature = 1e9 * moment / (1.3 * D + sheets)
    moved = covered.deflection({"v": 1e9})
    assert moved["mid"] == pytest.approx(-curvature * 0.1**2 / 2, rel=1e-8)
    assert moved["v"] == pytest.approx(2 * curvature * moment * np.pi * 0.1**2, rel=1e-8)


def test_a_film_on_part_of_a_disc_senses_the_curvature_under_it():
    """Under a central force P, the Laplacian of the deflection is P (1 + 2 ln r) / (4π D)."""
    film = CERAMIC | {"thickness": 1e-12, "r": (0.2, 0.5), "theta": (-0.3, 0.4)}
    sensed = disc(elements=40, harmonics=2, patches={"v": film}, dofs={"mid": (0, 0)})
    moment = 6.3e10 * -1.9e-10 / (1 - 0.35) * 2e-3
    integral = 0.7 * (0.25 * np.log(0.5) - 0.04 * np.log(0.2)) / (4 * np.pi * D)
    assert sensed.deflection({"mid": 1})["v"] == pytest.approx(moment * integral, rel=1e-4, abs=0)


def test_without_poissons_effect_a_plate_with_a_band_is_a_beam():
    band = {"x": (0.05, 0.12), **{key: CERAMIC[key] for key in CERAMIC if key != "poisson"}}
    steps = [{"x": (0.2, 0.3), "thickness": 1e-3}]
    wide = plate(
        (0.3, 0.1), edges=CANTILEVER, poisson=0, elements=(40, 2),
        regions=steps, patches={"v": band | {"poisson": 0}}, distributed={"load": 1 / 0.1},
    )  # fmt: skip
    beam = Structure.spline_beam(
        length=0.3, width=0.1, thickness=2e-3, modulus=7e10, density=2700,
        regions=steps, patches={"v": band}, distributed={"load": 1},
    )  # fmt: skip
    assert wide.eigenfrequencies(1) == pytest.approx(beam.eigenfrequencies(1), rel=1e-6)
    assert wide.deflection({"load": 1e6})["v"] == pytest.approx(beam.deflection({"load": 1e6})["v"])


def test_a_sliver_at_a_free_edge_does_no_harm():
    def ending_at(x):
        thick = [{"x": (0.5, x), "thickness": 3e-3}]
        return plate(edges=CANTILEVER, elements=8, regions=thick).eigenfrequencies(1)[0]

    whole = ending_at(1)
    wide, *slivers = ((ending_at(1 - gap) - whole) / gap for gap in (2e-3, 1.5e-4, 5e-5))
    assert slivers == pytest.approx([wide, wide], rel=1e-3)


def test_later_regions_lie_over_earlier_ones_and_may_cross_zero_angle():
    arcs = [{"theta": (-1, 2), "thickness": 3e-3}, {"theta": (2, 2 * np.pi - 1), "thickness": 3e-3}]
    pieced = disc(elements=20, harmonics=3, regions=[{"thickness": 1e-3}, *arcs])
    assert pieced.eigenfrequencies(1) == pytest.approx(1.5 * clamped_disc(0, 3.2), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "zone"),
    [(plate, {"x": (0.1, 0.35), "y": (0.4, 0.6)}), (disc, {"r": (0.25, 0.5), "theta": (0, 0.6)})],
)
def test_the_default_mesh_resolves_the_corners_of_a_stiff_patch(build, zone, monkeypatch):
    options = {"thickness": 5e-4, "patches": {"v": CERAMIC | zone}}
    default = build(**options)
    monkeypatch.setattr(mesh_size, "TOLERANCE", mesh_size.TOLERANCE / 5)
    finer = build(**options)
    assert finer.size > default.size
    assert default.eigenfrequencies(10) == pytest.approx(finer.eigenfrequencies(10), rel=1e-4)


def test_a_mesh_that_has_not_settled_is_reported(monkeypatch, caplog):
    disc()
    assert not caplog.text
    monkeypatch.setattr(mesh_size, "TOLERANCE", 1e-9)
    monkeypatch.setattr(mesh_size, "_MOST_ENTRIES", 1000)
    disc()
    assert "may be off by up to" in caplog.text


def patched(**changes):
    return plate(elements=4, patches={"v": CERAMIC | changes})


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: plate(1.0), r"size: expected two sides"),
        (lambda: plate((1, -1)), "size: each side must be positive"),
        (lambda: plate(edges=("clamped", "free")), "edges: expected one word, or four"),
        (lambda: plate(edges="clampd"), "did you mean 'clamped'"),
        (lambda: plate(modulus=1e100, thickness=1e100), "overflow the matrices"),
        (lambda: plate(poisson=0.6), "poisson must be above -1"),
        (lambda: plate(air_damping=-1), "air_damping must be positive"),
        (lambda: plate(elements=(4, 10**6)), "elements must be a whole number"),
        (lambda: plate(elements=1), "the supports hold every node"),
        (lambda: plate(dofs={"w": 0.5}), r"dofs.w: expected a point \[x, y\]"),
        (lambda: plate(dofs={"w": (0.5, 2)}), "dofs.w: the position 2 is not between"),
        (lambda: plate(dofs={"w": (1, 0.5)}), "dofs.w: it is always zero"),
        (lambda: disc(dofs={"w": (1, 0.5)}), "dofs.w: it is always zero"),
        (lambda: plate(distributed={"p": "r"}), "distributed.p: unknown name 'r'"),
        (lambda: plate(regions={"x": (0, 1)}), "regions: expected a list"),
        (lambda: plate(regions=[{"thicknes": 1}]), "region 1: .*did you mean 'thickness'"),
        (lambda: patched(x=(0.5, 0.2)), "patches.v: x: the ends must be in rising order"),
        (lambda: patched(d31=0), "d31: it must not be zero"),
        (lambda: patched(drive="stretch"), "unknown key 'drive'"),
        (lambda: patched(), "patches.v: it is always zero"),
        (lambda: plate(patches={"v": {"d31": 1}}), "thickness, modulus, poisson, density are"),
        (lambda: plate(patches={"a": CERAMIC, "b": CERAMIC}), "'a' and 'b' overlap"),
        (lambda: disc(regions=[{"theta": (0, 90)}]), "angles are in radians"),
        (lambda: disc(harmonics=0, regions=[{"theta": (0, 1)}]), "does not go all round"),
        (
            lambda: disc(
                patches={"a": CERAMIC | {"theta": (6, 7)}, "b": CERAMIC | {"theta": (0, 1)}}
            ),
            "overlap",
        ),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
