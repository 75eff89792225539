import csv
import json

import numpy as np
import pytest
from scipy.io import loadmat

import pdefrf
from pdefrf.base.atomic import replacing
from pdefrf.files.archive import STORED
from tests.reference import DATA, cubic_lag_error


@pytest.fixture(scope="module")
def response():
    """With a fold in it, so that statuses and missing values are saved too."""
    return pdefrf.sweep(pdefrf.load_model("duffing"), [1.2, 2.0, 0.7], [0.1, 1.0])


@pytest.fixture(scope="module")
def surface():
    system = pdefrf.System.from_equations(
        {"θ": "u - θ - k*θ^3 + 2"}, parameters={"k": 0.1 + 0.2}, outputs={"twice": "2*θ"}
    )
    return pdefrf.solve(system, 1.5, 2.0)


def test_a_response_comes_back_whole(response, tmp_path):
    response.save(tmp_path / "r.npz")
    loaded = pdefrf.load(tmp_path / "r.npz")
    assert loaded.system.to_dict() == response.system.to_dict()
    assert str(loaded) == str(response)
    for name in (*STORED, "magnitude", "phase"):
        np.testing.assert_equal(dict(getattr(loaded, name)), dict(getattr(response, name)))
    for name in ("amplitude_limit", "method_used", "free_offset", "thd_tol"):
        np.testing.assert_equal(getattr(loaded, name), getattr(response, name))
    header = json.loads(str(np.load(tmp_path / "r.npz", allow_pickle=False)["header"]))
    assert header["format"] == 2 and header["versions"]["numpy"] == np.__version__


def test_a_surface_comes_back_whole(surface, tmp_path):
    surface.save(tmp_path / "s.npz")
    loaded = pdefrf.load(tmp_path / "s.npz")
    assert (str(loaded), str(loaded.check)) == (str(surface), str(surface.check))
    np.testing.assert_equal(loaded.circle(1.7).states, surface.circle(1.7).states)
    assert pdefrf.cross_check(loaded).passed
    loaded.function  # noqa: B018 (a cached solve need not have loaded DOLFINx)
    loaded.save(tmp_path / "s.npz")
    assert json.loads(str(np.load(tmp_path / "s.npz")["header"]))["versions"]["dolfinx"] >= "0.11"


def test_files_of_format_1_open_for_good():
    surface = pdefrf.load(DATA / "format-1-surface.npz")
    assert cubic_lag_error(surface) < surface.tol == 1e-2
    assert surface.check.passed and surface.system.parameters == {"k": 1.0}
    response = pdefrf.load(DATA / "format-1-response.npz")
    assert response.status["x"].tolist() == [["ok", "ok"], ["fold", "ok"]]
    assert response.harmonics["x"][0, :, 1] == pytest.approx(
        1 / (1 - response.omega**2 + 0.05j * response.omega), rel=1e-3
    )
    assert response.thd_status["x"].tolist() == [["unchecked"] * 2, ["fold", "unchecked"]]
    assert np.isnan(response.thd_error["x"]).all() and not response.free_offset.any()
    assert np.all(response.method_used == response.method)


@pytest.mark.parametrize("fraction", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_named(fraction, tmp_path):
    content = (DATA / "format-1-surface.npz").read_bytes()
    (tmp_path / "cut.npz").write_bytes(content[: int(fraction * len(content))])
    with pytest.raises(pdefrf.InputError, match=r"cut\.npz: .*truncated"):
        pdefrf.load(tmp_path / "cut.npz")


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"header": json.dumps({"format": 3, "kind": "surface"})}, "newer pdefrf"),
        ({"x": [1.0]}, "not a result of pdefrf"),
        ({"header": np.array([{}], dtype=object)}, "damaged"),
    ],
)
def test_other_files_are_refused(arrays, message, tmp_path):
    np.savez(tmp_path / "other.npz", **arrays)
    with pytest.raises(pdefrf.InputError, match=message):
        pdefrf.load(tmp_path / "other.npz")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "kept.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "kept.csv") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.csv", "old")]


def test_csv_has_a_row_for_each_frequency_amplitude_and_output(response, tmp_path):
    response.save(tmp_path / "r.csv")
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert len(rows) == 6 * len(response.rms_gain)
    for row in rows:
        at = [0.1, 1.0].index(float(row["amplitude"])), [1.2, 2.0, 0.7].index(float(row["omega"]))
        assert row["status"] == response.status[row["output"]][at]
        for name in ("rms_gain", "peak_gain", "magnitude", "phase", "error", "thd"):
            np.testing.assert_equal(float(row[name]), getattr(response, name)[row["output"]][at])


def test_mat_files_have_named_variables(response, surface, tmp_path):
    response.save(tmp_path / "r.mat")
    saved = loadmat(tmp_path / "r.mat", simplify_cells=True)
    np.testing.assert_equal(saved["omega"], response.omega)
    np.testing.assert_equal(saved["rms_gain"]["x"], response.rms_gain["x"])
    words = saved["status_names"][saved["status"]["x"].astype(int) - 1]
    assert words.tolist() == response.status["x"].tolist() and "fold" in words
    surface.save(tmp_path / "s.mat")
    saved = loadmat(tmp_path / "s.mat", simplify_cells=True)
    inside = np.hypot(*saved["points"].T) < 2
    expected = surface(*saved["points"][inside].T)[0]
    np.testing.assert_allclose(saved["states"]["theta"][inside], expected, atol=1e-3)
    assert (saved["triangles"].min(), saved["triangles"].max()) == (1, len(saved["points"]))


def test_vtu_covers_the_disk_with_states_and_outputs(surface, tmp_path):
    import pyvista

    surface.save(tmp_path / "s.vtu")
    grid = pyvista.read(tmp_path / "s.vtu")
    assert grid.area == pytest.approx(4 * np.pi, rel=1e-2)
    np.testing.assert_allclose(grid["twice"], 2 * grid["θ"])


def test_results_show_as_tables_in_jupyter(response, surface):
    for result in (response, surface, surface.check):
        assert result._repr_html_().count("<tr>") == len(result._table().rows) + 1 > 1
    assert "<td>fold</td>" in response._repr_html_()


NO_ROOM = """
import resource, sys, pdefrf, pyvista
surface = pdefrf.load(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
for suffix in (".vtu", ".mat", ".npz", ".html"):
    try:
        surface.save("out/s" + suffix)
    except pdefrf.InputError as error:
        print(error)
"""


@pytest.mark.slow
def test_a_file_without_room_is_refused_and_not_cut_off(run, tmp_path):
    done = run("-c", NO_ROOM, DATA / "format-1-surface.npz")
    assert done.stdout.count("cannot write the file") == 4, done.stderr
    assert not list((tmp_path / "out").iterdir())
