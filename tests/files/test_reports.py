"""Reports in a real browser, against the tables that they offer for download."""

import csv
import html
import io
import re
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

import pdefrf
from tests.results import DUFFING, JOINT, KINDS, LAG, result

pytestmark = pytest.mark.slow

# In milliseconds, for a machine that is very busy
PATIENCE = 300_000
# Where a point of the data is in the window.
PIXEL = """([id, x, y]) => {
  const plot = document.getElementById(id), {xaxis, yaxis} = plot._fullLayout;
  plot.scrollIntoView();
  const box = plot.getBoundingClientRect();
  return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
}"""
TRACE = """([id, index]) => {
  const trace = document.getElementById(id).data.at(index);
  return ["x", "y", "z"].filter((key) => key in trace).map((key) => Array.from(trace[key]));
}"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    # WebGL in software, for the surfaces alone
    flags = ["--enable-unsafe-swiftshader", "--disable-gpu-compositing"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def opened(browser, tmp_path):
    """Open a result's report, or a file. It must log no error, and ask for nothing else."""
    context, faults = browser.new_context(offline=True), []
    context.set_default_timeout(PATIENCE)

    def opened(shown, width=1200):
        path = shown if hasattr(shown, "as_uri") else tmp_path / "saved.html"
        if path is not shown:
            shown.save(path)
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda entry: entry.type == "error" and faults.append(entry.text))
        own = (path.as_uri(), "data:", "blob:")
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.goto(path.as_uri())
        return page

    yield opened
    context.close()
    assert not faults


def downloaded(page, suffix):
    with page.expect_download() as download:
        page.click(f"button[data-file$='{suffix}']")
    return download.value.path().read_text(encoding="utf-8")


def hover(page, plot, x, y):
    """The text that the mouse gets there."""
    place = page.evaluate(PIXEL, [plot, float(x), float(y)])
    page.mouse.move(0, 0)
    page.wait_for_selector(".hovertext", state="detached")
    page.mouse.move(*place)
    return " ".join(page.wait_for_selector(".hovertext").eval_on_selector_all(
        "tspan.line", "lines => lines.map((line) => line.textContent)"
    ))  # fmt: skip


def click(page, plot, x, y):
    before, text = page.inner_text("#chosen"), hover(page, plot, x, y)
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#chosen")).not_to_have_text(before, timeout=PATIENCE)
    return text


def trace(page, plot, index=0):
    return np.array(page.evaluate(TRACE, [plot, index]), float)


def number_after(words, text):
    return float(re.search(rf"{words} (-?[\d.]+(?:e[-+]?\d+)?)", text.replace("−", "-"))[1])


def rms(closed):
    return np.sqrt(np.mean(closed[:-1] ** 2))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("surface", "mode")])
def test_every_report_draws_and_fits_a_phone(kind, opened):
    found = result(kind)
    page = opened(found, width=380)
    assert page.locator(".plot .main-svg").count() >= page.locator(".plot").count() > 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert not page.locator(".modebar-btn[data-title*='Share']").count()
    assert page.inner_text("caption") == found.table().title


def test_the_drive_from_the_command_line(cli, opened, tmp_path):
    words = "sweep optical-drive --hz --omega 10:1e4:50:log --amplitude 1e-8:1e-4:50:log"
    assert cli(*words.split()).returncode == 0
    path = tmp_path / "results/report.html"
    assert path.stat().st_size < 8e6
    page, written = opened(path), (tmp_path / "results/response.csv").read_text()
    assert page.inner_text("#command") == f"pdefrf {words}"
    assert downloaded(page, ".csv") == written and not page.inner_text("#notes")
    table = np.array(list(csv.DictReader(written.splitlines()))).reshape(50, 50, 2)

    def check(row, plot, y):
        hertz, gain = float(row["omega"]) / (2 * np.pi), float(row["rms_gain"])
        for text in (click(page, plot, hertz, y), page.inner_text("#chosen")):
            assert number_after("RMS gain", text) == pytest.approx(gain, rel=1e-5)
            assert number_after("phase", text) == round(np.degrees(float(row["phase"])), 2)
            assert number_after("relative error", text) == float(f"{float(row['error']):.1e}")
            assert "status ok" in text
        (time, wave), amplitude = trace(page, "waveform"), float(row["amplitude"])
        assert time[-1] == pytest.approx(1 / hertz)
        assert np.sqrt(2) * rms(wave) == pytest.approx(amplitude * gain, rel=1e-3)
        first = 2j * np.mean((wave * np.exp(-2j * np.pi * hertz * time))[:-1]) / amplitude
        assert first == pytest.approx(float(row["magnitude"]) * np.exp(1j * float(row["phase"])))
        assert trace(page, "harmonics", 1)[:, 0] == pytest.approx([hertz, abs(first) * amplitude])

    check(table[25, 20, 0], "map", table[25, 20, 0]["amplitude"])
    page.select_option("#choice", label="position")
    page.press("#level", "ArrowRight")
    row = table[44, 21, 1]
    check(row, "bode", 20 * np.log10(float(row["rms_gain"])))


def test_a_point_without_a_steady_state_says_so(cli, opened, tmp_path):
    done = cli("sweep", "duffing", "--omega", "0.7,1.2,2", "--amplitude", "0.1,0.2,1")
    page = opened(tmp_path / "results/report.html")
    assert done.returncode == 3 and page.inner_text("#failure") in done.stderr
    response = pdefrf.load(tmp_path / "results/response.npz")
    word = response.status["x"][2, 1]
    assert word != "ok" and word in page.inner_text("#failure")
    text = click(page, "map", 1.2, 1.0)
    assert f"status {word}" in text and "gain" not in text
    assert np.isnan(trace(page, "waveform")[1]).all()
    assert page.locator("#bode .legendtext").all_text_contents() == ["no value"]


@pytest.mark.parametrize(
    "forcing",
    ["amplitude*(sin(omega*t) + 2*cos(omega*t/2))", "amplitude*(sin(omega*t) + 2*cos(0.5*t))"],
)
def test_the_waveform_under_two_tones(forcing, opened):
    system = pdefrf.System.from_equations({"x": "u + 3 - x"}, forcing={"u": forcing})
    omega, second = 2**0.5, 2**-0.5 if "/2" in forcing else 0.5
    time, wave = trace(opened(pdefrf.sweep(system, omega, 0.1)), "waveform")
    tones = np.exp(1j * omega * time) / (1 + 1j * omega)
    tones += 2j * np.exp(1j * second * time) / (1 + 1j * second)
    np.testing.assert_allclose(wave, 3 + 0.1 * tones.imag, atol=1e-4)


def test_a_waveform_tells_what_it_lacks(opened):
    relay = pdefrf.System.from_equations({"x": "u - x"}, outputs={"y": "sign(x)"})
    page = opened(pdefrf.sweep(relay, 1.0, 1.0, method="periodic"))
    rest = np.sqrt(1 - sum(8 / (np.pi * k) ** 2 for k in (1, 3, 5, 7, 9)))
    assert f"with {100 * rest:.0f} % of the rms" in page.inner_text("#details")


def test_a_large_grid_is_thinned_but_keeps_its_peak(opened, tmp_path):
    sharp = pdefrf.System.from_equations({"x": "v", "v": "u - x - 0.001*v"}, outputs={"x": "x"})
    omega, amplitude = np.linspace(0.5, 2, 1501), np.geomspace(0.1, 1, 40)
    page = opened(response := pdefrf.sweep(sharp, omega, amplitude, method="fourier"))
    assert "of the 1,501 frequencies" in page.inner_text("#notes")
    assert (tmp_path / "saved.html").stat().st_size < 10e6
    assert number_after("RMS gain", page.inner_text("#chosen")) == pytest.approx(1000)
    for row in list(csv.DictReader(downloaded(page, ".csv").splitlines()))[::500]:
        at = amplitude == float(row["amplitude"]), omega == float(row["omega"])
        assert response.rms_gain["x"][at] == float(row["rms_gain"])


@pytest.mark.parametrize("kind", ["surface", "mode"])
def test_a_surface_turns_and_has_the_cross_check_on_it(kind, opened):
    found = result(kind)
    page, surface = opened(found), getattr(found, "surface", found)
    state = surface.system.states.index(page.text_content("#choice option"))
    for index, tol in ((0, 1e-9), (1, 2 * surface.tol)):
        x, y, z = (points := trace(page, "figure-0", index))[:, np.isfinite(points[2])]
        inner = slice(len(z) // 2)
        assert np.abs(surface(x[inner], y[inner])[state] - z[inner]).max() < tol * np.ptp(z)
    eye = "document.getElementById('figure-0').layout.scene.camera.eye.x"
    before, box = page.evaluate(eye), page.locator("#figure-0").bounding_box()

    def dragged():
        page.mouse.move(box["x"] + 400, box["y"] + 300)
        page.mouse.down()
        for x in range(400, 481, 20):
            page.mouse.move(box["x"] + x, box["y"] + 300)
            page.evaluate("new Promise(requestAnimationFrame)")
        page.mouse.up()
        return page.evaluate(eye)

    # The camera coasts between frames, so one drag may end at the x where it began.
    assert any(abs(dragged() - before) > 0.1 for _ in range(5))


def test_a_mode_over_named_masters_has_a_report(tmp_path):
    mode = pdefrf.normal_mode(
        pdefrf.load_model("cantilever"), 1, 0.01, master="tip,tip_dot", tol=1e-3
    )
    mode.save(tmp_path / "r.html")
    assert "--master tip,tip_dot" in command_in(tmp_path / "r.html")


def shown_multipliers(page):
    return [1, 1j] @ trace(page, "multipliers")


def test_a_click_on_a_branch_shows_the_unstable_orbit(opened):
    page = opened(result("branch"))
    rows = [r for r in csv.DictReader(downloaded(page, ".csv").splitlines()) if r["output"] == "x"]
    row = next(r for r in rows if r["stable"] == "false" and 1.2 < float(r["omega"]) < 1.25)
    omega, peak = float(row["omega"]), 0.3 * float(row["peak_gain"])
    text = click(page, "figure-0", omega, peak)
    assert number_after("=", text) == pytest.approx(peak, rel=1e-5) and "not stable" in text
    (time, x), (_, u) = trace(page, "waveform"), trace(page, "waveform", 1)
    np.testing.assert_allclose(u, 0.3 * np.sin(omega * time), atol=1e-9)
    assert np.sqrt(2) * rms(x) == pytest.approx(0.3 * float(row["rms_gain"]), rel=1e-4)
    assert abs(shown_multipliers(page)[0]) == pytest.approx(float(row["largest_multiplier"]))


def test_a_click_on_a_backbone_shows_the_free_orbit(opened):
    page, i = opened(backbone := result("backbone")), len(result("backbone").omega) // 2
    click(page, "figure-0", backbone.omega[i], backbone.amplitude[i])
    time, x = trace(page, "waveform")
    assert (time[-1], x[0]) == pytest.approx((2 * np.pi / backbone.omega[i], backbone.amplitude[i]))
    assert shown_multipliers(page) == pytest.approx([1, 1], abs=0.02)


def test_a_click_on_a_chart_shows_the_orbit_at_its_fold(opened):
    page, chart = opened(result("chart")), result("chart")
    i = np.abs(chart.second - 0.08).argmin()
    click(page, "figure-0", chart.first[i], chart.second[i])
    time, v = trace(page, "waveform")[0], trace(page, "portrait")[1]
    assert time[-1] == pytest.approx(2 * np.pi / chart.first[i])
    assert shown_multipliers(page)[0] == pytest.approx(1, abs=1e-3)
    # The work of the input is what the damper takes.
    work = np.mean((chart.second[i] * np.sin(chart.first[i] * time) * v)[:-1])
    assert work == pytest.approx(DUFFING.parameters["b"] * rms(v) ** 2, rel=1e-3)


@pytest.mark.parametrize(
    "system",
    [
        JOINT,
        pdefrf.System.from_equations(
            {"x": "v", "v": "u - x - 0.1*v - 0.3*sign(v)"}, outputs={"friction": "0.3*sign(v)"}
        ),
        LAG.with_forcing(u="0.2 + amplitude*square(omega*t/2)"),
    ],
    ids=["slider", "friction", "square wave"],
)
def test_the_samples_of_a_branch_are_its_orbits(system):
    branch = pdefrf.branch(system, vary="amplitude", span=(0.5, 0.6), omega=0.4)
    orbit, samples = pdefrf.orbit(system, omega=0.4, amplitude=0.5, tol=1e-4), branch._orbits
    y, expected = samples.signals[1, : samples.ends[0]], next(iter(orbit.outputs.values()))
    assert samples.period[0] == pytest.approx(orbit.period)
    expected = np.interp(np.arange(len(y)) * orbit.period / len(y), orbit.time, expected)
    assert np.abs(y - expected).mean() < 1e-3 * np.ptp(y)


def test_the_samples_of_a_damped_backbone_are_a_motion():
    samples = pdefrf.backbone(JOINT, 1, 1.0)._orbits
    _, x, v = samples.signals[:, samples.ends[-2] :]
    slope = (np.roll(x, -1) - np.roll(x, 1)) * len(x) / (2 * samples.period[-1])
    np.testing.assert_allclose(slope, v, atol=0.01)


def test_the_forbidden_side_of_a_nyquist_plot_is_the_shaded_one(opened):
    page, blues = opened(result("certificate")), []
    for real in (-1.2, -0.8):
        x, y = page.evaluate(PIXEL, ["figure-0", real, 1.7])
        picture = page.screenshot(clip={"x": x, "y": y, "width": 1, "height": 1})
        blues.append(imread(io.BytesIO(picture))[0, 0, 2])
    assert blues[0] < 0.87 < blues[1]


def test_a_users_text_stays_text(opened):
    text = '</script><!-- <b>$title</b> <a href="x">%{y}</a> &amp; θ'
    units = dict.fromkeys(("x", "u", "k"), text)
    system = replace(LAG, description=text, units=units)
    measure = pdefrf.Measure("x", [1, 2], 0.5, name=text)
    for found in (
        pdefrf.sweep(system, [1, 2], [1, 2], method="fourier"),
        pdefrf.branch(system, vary="k", span=(1, 2), omega=1.0, amplitude=1.0),
        pdefrf.tune(system, measure, bounds={"k": (1, 2)}),
    ):
        page = opened(found)
        assert page.inner_text("header p") == text and not page.locator("b, a[href='x']").count()
        assert any(text in own for own in page.locator(".ytitle, figcaption").all_text_contents())


def command_in(path):
    return html.unescape(re.search('<pre id="command">(.*?)</pre>', path.read_text(), re.S)[1])


@pytest.mark.parametrize("kind", [k for k in KINDS if k not in ("basins", "spectrum", "tuning")])
def test_the_command_on_the_page_computes_the_result_again(kind, cli, tmp_path):
    found = result(kind)
    found.save(tmp_path / "r.html")
    model = re.search('<pre id="model">(.*?)</pre>', (tmp_path / "r.html").read_text(), re.S)[1]
    (tmp_path / "model.toml").write_text(html.unescape(model))
    words = shlex.split(command_in(tmp_path / "r.html"))[1:]
    done = cli(*words, "--no-plots")
    assert done.returncode == (0 if getattr(found, "ok", True) else 3), done.stderr
    assert not (tmp_path / "results/report.html").exists()
    copies = [pdefrf.load(path) for path in tmp_path.glob("results/*.npz")]
    [again] = [copy.table() for copy in copies if type(copy) is type(found)]
    assert again.title == found.table().title
    assert [row[:2] for row in again.rows] == [row[:2] for row in found.table().rows]


def test_the_program_on_a_tunings_page_tunes_again(opened, run, tmp_path):
    page = opened(tuning := result("tuning"))
    (tmp_path / "model.toml").write_text(downloaded(page, ".toml"))
    done = run("-c", page.inner_text("#command"))
    assert done.returncode == 0, done.stderr
    for values in (tuning.before, tuning.after, tuning.limits):
        assert all(f"{value:.5g}" in done.stdout for value in values.values())
