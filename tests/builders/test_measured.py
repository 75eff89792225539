"""Loops round a measured plant."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.io import savemat

import pdefrf
from pdefrf import InputError, SolveError, feedback_loop

control = pytest.importorskip("control")

OMEGA = np.geomspace(0.05, 200, 120)
RESPONSE = np.exp(-0.05j * OMEGA) * 40 / (40 + 6j * OMEGA - OMEGA**2)
VARIABLE_GAIN = "e + 0.4*deadzone(e, 0.1)"
HZ, DB, DEGREES = OMEGA / 2 / np.pi, 20 * np.log10(abs(RESPONSE)), np.angle(RESPONSE, deg=True)


def written(path, header, *columns, separator=",", comments=""):
    np.savetxt(path, np.transpose(columns), delimiter=separator, header=header, comments=comments)
    return {"data": path}


def noisy(response, share, seed=0):
    return response * (
        1 + share * np.random.default_rng(seed).normal(size=(len(response), 2)) @ [1, 1j]
    )


def test_exact_data_give_the_exact_loop():
    omega = np.geomspace(0.01, 1e4, 3000)
    loop = feedback_loop(control.frd(40 / (40 + 6j * omega - omega**2), omega), 2, VARIABLE_GAIN)
    response = pdefrf.sweep(loop, 9, 0.5, tol=1e-6)
    assert len(loop.states) == 2 and response.ok
    assert response.rms_gain["error"] == pytest.approx(0.8300159, rel=1e-6)


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("Frequency (Hz),Magnitude (dB),Phase (deg)", (HZ, DB, DEGREES), {}),
        ("Frequency,Magnitude,Phase\nHz,dB,deg", (HZ, DB, DEGREES), {}),
        ("omega,re,im", (OMEGA, RESPONSE.real, RESPONSE.imag), {"comments": "# "}),
        (
            "phase_rad;freq_rad_s;coherence;mag_abs",
            (np.angle(RESPONSE), OMEGA, HZ, abs(RESPONSE)),
            {"separator": ";"},
        ),
        (
            "f [kHz] gain [dB] phase [°]",
            (HZ[::-1] / 1e3, DB[::-1], DEGREES[::-1]),
            {"separator": " "},
        ),
    ],
)
def test_text_files_by_their_header(tmp_path, header, columns, options):
    written(tmp_path / "frf.csv", header, *columns, **options)
    (tmp_path / "loop.toml").write_text('[loop]\nplant = { data = "frf.csv" }\n')
    fit = pdefrf.load_model(tmp_path / "loop.toml").to_dict()["measured"]
    assert fit["delay"] == pytest.approx(0.05) and fit["sections"] == [
        pytest.approx([40, 0, 40, 6], abs=1e-5)
    ]


def test_matlab_files(tmp_path):
    savemat(tmp_path / "a.mat", {"H": RESPONSE[None, None], "omega": OMEGA})
    savemat(
        tmp_path / "b.mat",
        {"sys": {"Frequency": HZ, "ResponseData": RESPONSE, "FrequencyUnit": "Hz"}},
    )
    savemat(tmp_path / "c.mat", {"H": RESPONSE, "f": HZ})
    for plant in (
        tmp_path / "a.mat",
        tmp_path / "b.mat",
        {"data": tmp_path / "c.mat", "unit": "Hz"},
    ):
        assert feedback_loop(plant).to_dict()["measured"]["delay"] == pytest.approx(0.05)
    with pytest.raises(InputError, match="unit of 'f' is ambiguous"):
        feedback_loop(tmp_path / "c.mat")


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("", (HZ, DB, DEGREES), "ambiguous without a header"),
        ("frequency,dB,deg", (HZ, DB, DEGREES), "unit of 'frequency' is ambiguous"),
        ("Hz,magnitude,deg", (HZ, DB, DEGREES), "unit of 'magnitude' is ambiguous"),
        ("Hz,dB,phase", (HZ, DB, DEGREES), "unit of 'phase' is ambiguous"),
        ("Hz,dB", (HZ, DB), "with magnitude and phase"),
        ("Hz,dB,deg", (np.r_[HZ[1], HZ[0], HZ[2:]], DB, DEGREES), "point 2 is out of order"),
        ("Hz,dB,deg", (np.r_[HZ[:5], HZ[4:-1]], DB, DEGREES), "point 6 repeats"),
        ("Hz,dB,deg", (HZ[:5], DB[:5], DEGREES[:5]), "points, not 5"),
        ("Hz,dB,deg", (HZ, DB, -DEGREES), "misses the data by .* sign of the phase"),
    ],
)
def test_bad_data_are_named(tmp_path, header, columns, message):
    with pytest.raises(InputError, match=f"plant: frf.csv: .*{message}"):
        feedback_loop(written(tmp_path / "frf.csv", header, *columns))


def test_the_error_is_the_misfit_times_the_sensitivity():
    """For a linear loop, δS/S = −T δG/G and δT/T = S δG/G."""
    loop = feedback_loop(control.frd(noisy(RESPONSE, 0.003), OMEGA), 1.5)
    omega, fit = np.array([0.5, 6, 10, 40]), loop.to_dict()["measured"]
    gain = 1.5 * np.exp(-0.05j * omega) * 40 / (40 + 6j * omega - omega**2)
    misfit, response = (
        np.interp(omega, fit["error_omega"], fit["error"]),
        pdefrf.sweep(loop, omega, 1),
    )
    assert response.error["error"][0] == pytest.approx(misfit * abs(gain / (1 + gain)), rel=0.02)
    assert response.error["output"][0] == pytest.approx(misfit / abs(1 + gain), rel=0.02)
    assert (
        np.all(response.status["output"] == "tolerance")
        and pdefrf.sweep(loop, omega, 1, tol=0.1).ok
    )
    with pytest.raises(SolveError, match="plant's misfit") as raised:
        pdefrf.orbit(loop, omega=6, amplitude=1)
    curve = pdefrf.branch(loop, vary="omega", span=(6, 7), amplitude=1, tol=0.1)
    errors = raised.value.partial.error["output"], response.error["output"][0, 1]
    assert errors[0] == pytest.approx(errors[1], rel=0.02) and curve.error[0] >= errors[0]


def test_harmonics_beyond_the_data_are_flagged():
    short = OMEGA < 12
    loop = feedback_loop(control.frd(RESPONSE[short], OMEGA[short]), 1, "saturation(e, 0.3)")
    response = pdefrf.sweep(loop, [0.01, 5, 20], [0.1, 3])
    assert response.status["output"].tolist() == [
        ["tolerance", "ok", "tolerance"],
        ["tolerance"] * 3,
    ]
    assert pdefrf.sweep(
        feedback_loop(control.frd(RESPONSE, OMEGA), 1, "saturation(e, 0.3)"), 5, 3
    ).ok


def test_a_saved_result_keeps_the_data_and_a_certificate_names_the_fit(tmp_path):
    loop = feedback_loop(control.frd(RESPONSE, OMEGA), 0.5, VARIABLE_GAIN)
    pdefrf.sweep(loop, 3, 1).save(tmp_path / "response.npz")
    loaded = pdefrf.load(tmp_path / "response.npz")
    assert pickle.loads(pickle.dumps(loaded.system)).to_dict() == loop.to_dict()
    assert "2 poles and a delay of 0.05 s" in " ".join(str(loaded).split())
    assert "holds for the fit" in pdefrf.certify(loop).reason
    figure = pdefrf.plot_fit(loaded.system, Hz=True)
    assert figure.axes[0].lines[0].get_xydata() == pytest.approx(np.c_[HZ, DB])
    plt.close(figure)


@pytest.mark.parametrize(
    "law",
    [
        "backlash(u, 0.2)",
        "saturation(ratelimit(u, 4.2), 2.5)",
        "u + 0.3*jenkins(u, 2, 0.5)",
        "0.5*relay(e, 0.1)",
        {"y": "backlash(y, 0.1)", "u": "u + 0.2*u^3"},
    ],
    ids=str,
)
def test_the_error_with_memory_is_what_such_a_change_of_the_plant_does(law):
    share, omega, data = 1e-3, 1.5, np.geomspace(1e-2, 1e3, 200)
    text = "g*exp(-tau*s)/(s^2 + 2*s + 1)"
    tables = feedback_loop(control.frd(np.exp(-0.1j * data) / (1 + 1j * data) ** 2, data), 1.5, law)
    tables = tables.to_dict()
    tables["measured"]["error"] = [share] * len(tables["measured"]["error"])
    measured = pdefrf.System.from_equations(**tables)
    loop = feedback_loop(text, 1.5, law, parameters={"g": 1, "tau": 0.1})
    exact, larger, later = (
        pdefrf.sweep(loop.with_parameters(**own), omega, 2, tol=1e-4).harmonics["output"][0, 0, 1]
        for own in ({}, {"g": 1 + share}, {"tau": 0.1 + share / omega})
    )
    changes = np.array([larger - exact, later - exact]) / abs(exact)
    worst = np.linalg.norm([changes.real, changes.imag], 2)
    found = pdefrf.sweep(measured, omega, 2, tol=1e-2)
    assert found.ok and found.error["output"][0, 0] == pytest.approx(worst, rel=0.15)
    curve = pdefrf.branch(measured, vary="omega", span=(omega, 1.55), amplitude=2, tol=1e-2)
    assert curve.error[0] > 0.85 * worst


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_noisy_data_with_a_delay_and_a_dozen_lightly_damped_modes(seed):
    random, omega = np.random.default_rng(seed), np.geomspace(20, 2e4, 1200)
    modes = np.geomspace(1200, 16000, 12) * np.exp(0.04 * random.normal(size=12))
    dampings, shares = (
        random.uniform(0.004, 0.02, 12),
        random.uniform(0.02, 0.08, 12) * (-1) ** np.arange(12),
    )
    terms = [
        f"{c}/(s^2 + {2 * z * w}*s + {w**2})"
        for c, z, w in zip(shares, dampings, modes, strict=True)
    ]
    text = f"exp(-2e-4*s)*(1/(s^2 + 30*s + 3600) + {' + '.join(terms)})"
    exact = eval(text.replace("^", "**"), {"exp": np.exp, "s": 1j * omega})
    blocks = "1.5e4*(s/80 + 1)/(s/800 + 1)/(s/3000 + 1)", "e + deadzone(e, 1)"
    loop = feedback_loop(control.frd(noisy(exact, 0.005, seed), omega), *blocks)
    assert len(loop.states) == 26 + 2 + 1
    assert loop.to_dict()["measured"]["delay"] == pytest.approx(2e-4, rel=0.01)
    grid = [60, 250, modes[0] / 3, modes[0], modes[3]], [0.5, 5]
    found, true = (
        pdefrf.sweep(loop, *grid, tol=0.05),
        pdefrf.sweep(feedback_loop(text, *blocks), *grid),
    )
    assert found.ok and true.ok
    for name in loop.outputs:
        gaps = np.abs(found.rms_gain[name] / true.rms_gain[name] - 1)
        assert np.all(gaps <= found.error[name] + true.error[name]) and gaps.max() < 5e-3


def test_what_cannot_count_the_misfit_refuses_or_names_the_fit():
    omega = np.geomspace(0.05, 200, 200)
    plant = control.frd(control.tf(1, [1, 0.2, 1]), omega)
    loop = pdefrf.feedback_loop(plant, "k", "saturation(e, 1)", parameters={"k": 0.5})
    with pytest.raises(pdefrf.InputError, match="measured plant"):
        pdefrf.orbit(loop, amplitude=0)
    with pytest.raises(pdefrf.InputError, match="measured plant"):
        pdefrf.branch(loop, vary="k", span=(1, 2), amplitude=0)
    chart = pdefrf.chart(loop, vary={"omega": (2, 3), "amplitude": (0.1, 0.2)})
    for result in (chart, pdefrf.backbone(loop, 1, 0.1)):
        assert "holds for the fit" in " ".join(str(result).split())
