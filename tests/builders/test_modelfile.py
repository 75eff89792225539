import re

import numpy as np
import pytest

from pdefrf import InputError, load_model
from pdefrf.builders.modelfile import catalogue_names
from pdefrf.model.system import dynamics_of

CLEAN = """description = "Dämpfer"
[parameters]
k = -1.5
[definitions]
spring = "k*stretch^3"
stretch = "x - y"
[equations]
x = "spring - x + u"
y = "0"
"""

VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows line ends": CLEAN.replace("\n", "\r\n").encode(),
    "old mac line ends": CLEAN.replace("\n", "\r").encode(),
    "code page": CLEAN.replace("k", "µ").encode("cp1252"),
    "letter case": CLEAN.replace("[equations]", "[Equations]").replace("desc", "DESC").encode(),
    "greek": CLEAN.replace("k", "κ").encode(),
    "micro sign and mu": CLEAN.replace("k =", "µ =").replace("k*", "μ*").encode(),
    "unicode minus": CLEAN.replace("-", "−").encode(),
    "number in quotes": CLEAN.replace("-1.5", '"-1.5"').encode(),
    "number without a zero": CLEAN.replace("-1.5", "-.15e1  # N/m").encode(),
    "bare number": CLEAN.replace('"0"', "0").encode(),
    "bare expression": CLEAN.replace('"x - y"', "x - y").encode(),
    "curly quotes": CLEAN.replace('"x - y"', "“x - y”").encode(),
    "markdown fence": f"```toml\n{CLEAN}```\n".encode(),
    "several lines": CLEAN.replace('"spring - x + u"', '"""\nspring\n  - x\n  + u"""').encode(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_files_as_people_write_them_give_the_same_model(variant, tmp_path):
    (tmp_path / "model.toml").write_bytes(VARIANTS[variant])
    system = load_model(tmp_path / "model.toml")
    assert system.description == "Dämpfer"
    assert system.states == tuple(system.outputs) == ("x", "y")
    assert dynamics_of(system).rates(np.array([3.0, 1.0]), np.array([0.5])).tolist() == [-14.5, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-1.5", "-1,5", "parameters.k: a decimal comma"),
        ("-1.5", '"1,500"', "parameters.k: a decimal comma"),
        ("-1.5", "nan", "parameters.k: the value must be finite"),
        ("-1.5", "1e999", "parameters.k: the value must be finite"),
        ("-1.5", "true", "parameters.k: expected a number"),
        ("-1.5", "1.5 kg", "parameters.k: '1.5 kg' has a unit"),
        ("-1.5", "[" * 5000, "limit"),
        ("k = -1.5", "k = 1\nk = 2", "line 4, 'k = 2': not valid TOML: it is given twice"),
        ("k = -1.5", "k = 1\nx = 2", "'x' is the name of both the state and the parameter"),
        ("k = -1.5", "k." * 9000 + "k = 1", "limit"),
        ("[parameters]", "[paramters]", "unknown key 'paramters'; did you mean 'parameters'?"),
        ("[definitions]", "[Parameters]", "given twice"),
        ("x - y", "spring", "cyclic definition"),
        ('y = "0"', "".join(f"y{i} = 0\n" for i in range(600)), "limit of 500"),
        ("Dämpfer", "#" * 3_000_000, "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_name_the_file_the_key_and_the_cause(old, new, message, tmp_path):
    (tmp_path / "model.toml").write_text(CLEAN.replace(old, new))
    with pytest.raises(InputError, match=rf"model\.toml: .*{re.escape(message)}"):
        load_model(tmp_path / "model.toml")


@pytest.mark.parametrize("name", catalogue_names())
def test_every_catalogue_model_is_described_and_at_rest(name):
    system = load_model(name)
    assert system.description
    assert dynamics_of(system).rates(system.equilibrium()) == pytest.approx(0)


def test_a_misspelt_catalogue_name():
    with pytest.raises(InputError, match="did you mean 'optical-drive'"):
        load_model("optical_drive")
