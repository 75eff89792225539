"""Numbers and grids as people type them, and the unit of frequencies in messages."""

import numpy as np
import pytest
import sympy

import pdefrf
from pdefrf.builders.grids import read_grid
from pdefrf.cli.options import read_guess
from pdefrf.model.parser import number, parse


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2kHz", r"write 2000 for Hz, as with --hz, or 2\*pi\*2000 for rad/s"),
        ("2*kHz", "write 2000 for Hz"),
        ("7mm", "which in m is 0.007"),
        ("-3.5 µs", "which in s is 3.5e-06"),
        ("12 rad/s", "which in rad is 12"),
        ("3000rpm", "has a unit"),
        ("1.5D+03", "as in 1.5e3"),
        ("1 000", "without separators"),
        ("2pi", r"write 2\*pi"),
    ],
)
def test_a_number_with_a_unit_gets_the_plain_number_as_advice(text, advice):
    with pytest.raises(pdefrf.InputError, match=advice):
        number(text)


def test_a_name_of_the_model_is_no_unit():
    names = {"m": sympy.Symbol("m")}
    with pytest.raises(pdefrf.InputError, match=r"write 2\*m"):
        parse("2m", names)
    with pytest.raises(pdefrf.InputError, match="has a unit"):
        parse("m - 7mm", names)


@pytest.mark.parametrize(
    ("text", "points", "warning"),
    [
        ("2,5e-3", [2, 5e-3], "the points 2, 0.005. If you mean 2.5e-3"),
        ("2,5", [2, 5], "If you mean 2.5"),
        ("1,05", [1, 5], "If you mean 1.05"),
        ("1:2:10", np.linspace(1, 2, 10), "10 points from 1 to 2. For MATLAB's"),
        ("10:20:100", np.linspace(10, 20, 100), "write 10:90:5"),
        ("0.5:1.5:5", np.linspace(0.5, 1.5, 5), "write 0.5:5:4"),
        ("1,2", [1, 2], None),
        ("1,5,10", [1, 5, 10], None),
        ("2, 5e-3", [2, 5e-3], None),
        ("1e-3,5e-3", [1e-3, 5e-3], None),
        ("0.5,2,5e1", [0.5, 2, 50], None),
        ("[1, 2]", [1, 2], None),
        ("1:100:12", np.linspace(1, 100, 12), None),
        ("0.5:2:16", np.linspace(0.5, 2, 16), None),
        ("1:2:10:log", np.geomspace(1, 2, 10), None),
    ],
)
def test_a_grid_keeps_its_meaning_and_warns_of_a_likely_other(text, points, warning, caplog):
    np.testing.assert_allclose(read_grid("--omega", text), points)
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("0,5", "If you mean 0.5"),
        ("1:0.1:2", "write 1:2:11"),
        ("0.5:0.5:2.2", "write 0.5:2:4"),
        ("1 2 3", "with commas between its points"),
        ("1;2", "with commas between its points"),
    ],
)
def test_a_bad_grid_gets_the_one_that_was_meant(text, advice):
    with pytest.raises(pdefrf.InputError, match=advice):
        read_grid("--omega", text)


def test_a_decimal_comma_in_a_guess_is_named():
    assert read_guess("x=1,v=2") == {"x": 1, "v": 2}
    with pytest.raises(pdefrf.InputError, match="decimal comma"):
        read_guess("x=0,5,v=2")


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk", "cp1251"])
def test_an_error_in_another_code_page_names_the_encoding(encoding, tmp_path):
    name = "Чш" if encoding == "cp1251" else "表示"
    text = f'description = "{name[0]}"\n[equations]\n"{name}" = "u - {name}"\n'
    (tmp_path / "model.toml").write_bytes(text.encode(encoding))
    with pytest.raises(pdefrf.InputError, match=r"encoding is not UTF-8.*save it as UTF-8"):
        pdefrf.load_model(tmp_path / "model.toml")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flag", "text"), [([], "2 rad/s and 2.82843 rad/s"), (["--hz"], "2 Hz and")]
)
def test_messages_follow_hz(flag, text, cli):
    force = "u=amplitude*(sin(omega*t) + sin(sqrt(2)*omega*t))"
    done = cli("orbit", "lag", "--omega", 2, "--amplitude", 1, "--force", force, *flag)
    assert text in done.stderr
    assert ("rad/s" in done.stderr) == (not flag)
