"""Pictures in a real Jupyter kernel."""

from tempfile import TemporaryDirectory

import nbformat
import pytest
from nbclient import NotebookClient
from traitlets.config import Config

from tests.conftest import ENVIRONMENT
from tests.reference import ROOT

pytestmark = pytest.mark.slow

SWEEP = """import pdefrf
result = pdefrf.sweep(pdefrf.load_model("lag"), [1, 2], 1, method="fourier")
"""


def executed(notebook, folder):
    """Without the tests' own backend, so that the kernel picks its inline one."""
    environment = {name: value for name, value in ENVIRONMENT.items() if name != "MPLBACKEND"}
    # The kernel talks through socket files, so that runs side by side cannot clash over a port.
    with TemporaryDirectory() as sockets:
        config = Config(KernelManager={"transport": "ipc", "ip": f"{sockets}/kernel"})
        client = NotebookClient(notebook, timeout=400, config=config)
        return client.execute(cwd=folder, env=environment)


def pictures(cell):
    return sum("image/png" in output.get("data", {}) for output in cell.outputs)


@pytest.mark.parametrize("first", ["result.plot()", "figure = result.plot()"])
def test_each_picture_shows_once_and_the_users_own_still_show(first, tmp_path):
    expected = [
        (SWEEP + first, 1),
        ("import matplotlib.pyplot as plt\nplt.plot([1, 2]);", 1),
        ("result.plot()", 1),
        ("figure = result.plot()", 1),
        ("figure", 1),
        ("result.plot().savefig('bode.png')", 1),
        ("result.plot()\nresult.plot(kind='map')", 2),
        ("assert plt.isinteractive() and not plt.rcParams['axes.grid']", 0),
    ]
    cells = [nbformat.v4.new_code_cell(code) for code, _ in expected]
    done = executed(nbformat.v4.new_notebook(cells=cells), tmp_path)
    assert [(cell.source, pictures(cell)) for cell in done.cells] == expected


def test_the_notebook_of_the_demos_runs(tmp_path):
    done = executed(nbformat.read(ROOT / "demos/tour.ipynb", as_version=4), tmp_path)
    code = [cell for cell in done.cells if cell.cell_type == "code"]
    assert [pictures(cell) for cell in code] == [cell.source.count(".plot(") for cell in code]
    assert sum(map(pictures, code)) >= 4
    assert not any("Warning" in output.get("text", "") for cell in code for output in cell.outputs)
    assert (tmp_path / "response.npz").exists()
