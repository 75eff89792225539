"""Problem files, and the model files that tuning writes."""

import re

import numpy as np
import pytest

import pdefrf
from pdefrf.builders.modelfile import catalogue_names
from pdefrf.files.toml_model import write_model
from pdefrf.tuning.problemfile import read_problem
from tests.reference import ROOT

MODEL = """
[parameters]
kp = 1
[equations]
y = "kp*(u - y)"
[outputs]
e = "u - y"
y = "y"
"""
PROBLEM = """
model = "loop.toml"
minimise = "tracking"
[bounds]
kp = [0.01, 1000]
[limits]
noise = "5/13"
[measures.tracking]
output = "e"
omega = "0.5:1:3"
amplitude = 1
[measures.noise]
output = "y"
kind = "worst"
omega = [12, 20]
amplitude = "1,2"
"""


def write_problem(folder, text=PROBLEM):
    folder.mkdir(exist_ok=True)
    (folder / "loop.toml").write_text(MODEL)
    (folder / "problem.toml").write_text(text)
    return folder / "problem.toml"


def test_hertz_sums_weights_and_starting_values(tmp_path):
    text = PROBLEM.replace('= "tracking"', "= { both = 2, noise = 1 }\nmargin = false")
    text = text.replace('omega = "0.5:1:3"', 'hz = [1, 2]\nweight = "omega"')
    text += "[measures.both]\nsum = { tracking = 1, noise = 0.5 }\n[parameters]\nkp = 5"
    problem = read_problem(write_problem(tmp_path, text))
    omega = 2 * np.pi * np.array([1, 2])
    expected = 2 * np.average(omega / np.hypot(omega, 5), weights=omega) + 2 * 5 / 13
    assert problem.objective.value(problem.system) == pytest.approx(expected)
    assert problem.margin is None
    assert read_problem(tmp_path / "problem.toml", {"kp": 7}).system.parameters["kp"] == 7


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("minimise", "minimize", "unknown key 'minimize'; did you mean 'minimise'"),
        ('minimise = "tracking"', "", "minimise is missing"),
        ('= "tracking"', '= "trackin"', "minimise: unknown measure 'trackin'"),
        ('= "tracking"', "= { tracking = -1 }", "minimise: tracking: the factor"),
        ('= "tracking"', "= 3", "minimise: expected a measure's name"),
        ('"loop.toml"', '"lost.toml"', "model: .*lost.toml: cannot read"),
        ('"loop.toml"', '"optical-driv"', "model: .*did you mean 'optical-drive'"),
        ('"loop.toml"', "3", "model: expected a model file"),
        ("[0.01, 1000]", "[1]", r"bounds.kp: expected \[lowest, highest\]"),
        ("[bounds]", "tol = 2\n[bounds]", "tol is a relative error"),
        ("[bounds]", "[parameters]\nkq = 1\n[bounds]", "unknown parameter 'kq'"),
        ('noise = "5/13"', "nois = 1", "limits: unknown measure 'nois'"),
        ('"5/13"', "true", "limits.noise: expected a number"),
        ('output = "e"', 'output = "err"', "measures.tracking: unknown output 'err'"),
        ('output = "e"', 'output = "e"\ninput = "n"', "measures.tracking: unknown input 'n'"),
        ('output = "e"', 'output = "e"\nhz = 1', "measures.tracking: give the frequencies once"),
        ('output = "e"', "sum = {}", "measures.tracking: a sum of measures takes no other key"),
        ("0.5:1:3", "0.5:1", "measures.tracking: omega: a grid is"),
        ("amplitude = 1\n", "", "measures.tracking: amplitude is missing"),
        ('"worst"', '"max"', "measures.noise: unknown kind 'max'"),
    ],
)
def test_errors_name_the_file_the_key_and_the_cause(tmp_path, old, new, message):
    path = write_problem(tmp_path, PROBLEM.replace(old, new))
    with pytest.raises(pdefrf.InputError, match=f"^{re.escape(str(path))}: {message}"):
        pdefrf.tune(path)


def test_the_problem_file_in_the_manual_is_valid(tmp_path):
    page = (ROOT / "docs/tuning.md").read_text(encoding="utf-8")
    path = write_problem(tmp_path, re.search(r"(?s)```toml\n(.*?)```", page)[1])
    assert list(read_problem(path).bounds) == ["kp", "alpha", "delta"]


AWKWARD = pdefrf.System.from_equations(
    {"θ": "u - ω*θ  # damped\n - θ^3"},
    parameters={"ω": 0.1 + 0.2, "tiny": 5e-324, "huge": 1e22},
    units={"θ": "°"},
    description='"Quoted" \\ \t \x7f \x01 😀',
)


@pytest.mark.parametrize("name", [*catalogue_names(), None])
def test_a_written_model_reads_back_the_same(name, tmp_path):
    system = pdefrf.load_model(name) if name else AWKWARD
    write_model(system, tmp_path / "copy.toml")
    copy = pdefrf.load_model(tmp_path / "copy.toml")
    assert copy.to_dict() == system.to_dict() and copy.states == system.states


def test_a_problem_file_accepts_what_a_model_file_accepts(tmp_path):
    settings = 'model = ".\\\\loop.toml"\nmargin = "1/20"\nTOL = "1e-4"\nmax_trials = 1e2'
    text = PROBLEM.replace('model = "loop.toml"', settings).replace('"worst"', "Worst")
    text = text.replace("[12, 20]", '["4*3", "20"]\nweight = ["1/2", 1]')
    problem = read_problem(write_problem(tmp_path, text.replace('"0.5:1:3"', "10:50:21")))
    assert (problem.margin, problem.tol, problem.max_trials) == (0.05, 1e-4, 100)
    tracking, noise = problem.terms
    np.testing.assert_allclose(tracking.omega, np.linspace(10, 50, 21))
    assert (noise.kind, noise.omega.tolist(), noise.weight[0].tolist()) == (
        "worst",
        [12, 20],
        [0.5, 1],
    )
