"""The manual as a site, its gallery, and its table of what each command takes."""

import inspect
import re

import control
import numpy as np
import pytest
import typer

import pdefrf
from pdefrf.cli import application
from tests.reference import ROOT

AMPLITUDE, TOL = 0.3, 0.01
POINT, SPAN = {"omega": 1, "amplitude": AMPLITUDE}, (1, 1.1)


def oscillator(force="", **options):
    equations = {"x": "v", "v": f"u - b*v - x - 0.1*x^3 {force}"}
    return pdefrf.System.from_equations(equations, parameters={"b": 0.8}, **options)


def measured():
    omega = np.geomspace(0.03, 100, 120)
    plant = control.frd(1 / (1 - omega**2 + 0.8j * omega), omega)
    return pdefrf.feedback_loop(plant, "b", "tanh(e)", parameters={"b": 0.8})


def tune(system):
    measure = pdefrf.Measure(next(iter(system.outputs)), **POINT)
    return pdefrf.tune(system, measure, bounds={"b": (0.7, 0.9)}, margin=False, tol=TOL)


MODELS = {
    "smooth equations": oscillator,
    "a kink": lambda: oscillator("- deadzone(x, 0.1)"),
    "a jump": lambda: oscillator("- 0.02*sign(v)"),
    "a [delay]": lambda: oscillator("- 0.1*delay(x, 0.3)"),
    "[memory]": lambda: oscillator("- jenkins(x, 0.5, 0.05)"),
    "a [measured plant]": measured,
    "a [periodic forcing]": lambda: oscillator(forcing={"u": "0.1 + amplitude*triangle(omega*t)"}),
    "[two tones]": lambda: oscillator(forcing={"u": "amplitude*sin(omega*t) + sin(sqrt(7)*t)/9"}),
}
COMMANDS = {
    "sweep": lambda s: pdefrf.sweep(s, **POINT, tol=TOL),
    "solve": lambda s: pdefrf.solve(s, **POINT, tol=TOL),
    "certify": pdefrf.certify,
    "tune": tune,
    "orbit": lambda s: pdefrf.orbit(s, **POINT, tol=TOL),
    "branch": lambda s: pdefrf.branch(s, vary="omega", span=SPAN, amplitude=AMPLITUDE, tol=TOL),
    "chart": lambda s: pdefrf.chart(s, vary={"omega": SPAN, "amplitude": (0.3, 0.4)}, tol=TOL),
    "attractor": lambda s: pdefrf.attractor(s, **POINT),
    "backbone": lambda s: pdefrf.backbone(s, 1, 0.15, tol=TOL),
    "mode": lambda s: pdefrf.normal_mode(s, 1, 0.1, tol=TOL),
}


def row(start):
    page = (ROOT / "docs/choosing.md").read_text(encoding="utf-8")
    line = next(line for line in page.splitlines() if line.startswith(f"| {start}"))
    return [cell.strip(" `") for cell in line.split("|")[2:-1]]


@pytest.mark.slow
@pytest.mark.parametrize("feature", MODELS)
def test_each_command_takes_what_the_table_says(feature):
    system, found = MODELS[feature](), {}
    cells = zip(row("the model has"), row(feature), strict=True)
    stated = {command: cell for command, cell in cells if cell in ("yes", "no")}
    for command in stated:
        try:
            COMMANDS[command](system)
            found[command] = "yes"
        except pdefrf.InputError:
            found[command] = "no"
    assert found == stated and len(stated) >= 8


def test_the_gallery_has_every_demo():
    gallery = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    demos = [path.name for path in ROOT.glob("demos/*.*")]
    assert [name for name in demos if f"(../demos/{name})" not in gallery] == []


def test_commands_in_the_manual_use_options_that_exist_and_it_names_them_all():
    commands = typer.main.get_command(application()).commands
    options = {
        name: {flag for p in command.params for flag in p.opts + p.secondary_opts if "--" in flag}
        for name, command in commands.items()
    }
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    manual = "\n".join(page.read_text(encoding="utf-8") for page in pages).replace("\\\n", "")
    lines = re.findall(rf"pdefrf ({'|'.join(commands)}) ([^`\n]*)", manual)
    used = {(name, flag) for name, rest in lines for flag in re.findall(r"--[\w-]+", rest)}
    assert len(used) > 30
    assert {(name, flag) for name, flag in used if flag not in options[name]} == set()
    assert set().union(*options.values()) - set(re.findall(r"--[\w-]+", manual)) == set()


def public_callables():
    for name in pdefrf.__all__:
        yield (public := getattr(pdefrf, name))
        if inspect.isclass(public):
            yield from (getattr(public, member) for member in vars(public) if member[0] != "_")


@pytest.mark.slow
def test_docstrings_describe_only_arguments_that_exist():
    described = [
        (function, name)
        for function in filter(callable, public_callables())
        for section in re.findall(r"(?m)^Args:\n((?: .*\n?)+)", inspect.getdoc(function) or "")
        for names in re.findall(r"(?m)^    ([\w*, ]+?\w):", re.sub(r"(?m)^ {5}.*", "", section))
        for name in names.replace("*", "").split(", ")
    ]
    assert len(described) > 100
    assert [(f, name) for f, name in described if name not in inspect.signature(f).parameters] == []


@pytest.mark.slow
def test_the_site_builds_has_every_docstring_and_loads_nothing_from_outside(run, tmp_path):
    done = run("-m", "mkdocs", "build", "-f", ROOT / "mkdocs.yml", "-d", tmp_path / "site")
    assert done.returncode == 0, done.stderr
    pages = {path: path.read_text(encoding="utf-8") for path in tmp_path.rglob("*.html")}
    outside = r"<(?:link|script|img|iframe)\b[^>]*\b(?:src|href)=\"(?:https?:)?//"
    assert [path.name for path, text in pages.items() if re.search(outside, text)] == []
    for name in pdefrf.__all__:
        [text] = [text for text in pages.values() if f'id="pdefrf.{name}"' in text]
        first_words = re.match(r"[\w ]+", getattr(pdefrf, name).__doc__)[0].strip()
        assert first_words in text, name
