import os
import pty
import subprocess
import sys
from contextlib import suppress

import nbformat
import pytest
from nbclient import NotebookClient

import pdefrf
from tests.conftest import ENVIRONMENT

# A call that is long by the clock, whatever the machine.
WAIT = """
import time
from pdefrf.base.progress import reporting

with reporting(None, "Waiting") as report:
    for k in range(1, 5):
        time.sleep(0.4)
        report(k / 4)
with reporting(False, "Hidden") as report:
    time.sleep(1.2)
    report(1.0)
"""
CALLS = {
    "Sweeping": lambda s, **k: pdefrf.sweep(s, [2, 3], 0.1, method="fourier", **k),
    "Following": lambda s, **k: pdefrf.branch(s, vary="omega", span=(2, 3), amplitude=0.1, **k),
}


@pytest.mark.parametrize("doing", CALLS)
@pytest.mark.parametrize("option", [True, False, None])
def test_in_a_pipe_there_is_a_bar_only_on_request(doing, option, capsys):
    CALLS[doing](pdefrf.load_model("duffing"), progress=option)
    assert (doing in capsys.readouterr().err) == bool(option)


def test_another_option_is_refused():
    with pytest.raises(pdefrf.InputError, match="progress must be True, False or a function"):
        CALLS["Sweeping"](pdefrf.load_model("duffing"), progress="yes")


@pytest.mark.slow
def test_a_long_call_shows_a_bar_on_a_terminal():
    reader, terminal = pty.openpty()
    subprocess.run([sys.executable, "-c", WAIT], stderr=terminal, env=ENVIRONMENT, timeout=120)
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while part := os.read(reader, 4096):
            shown += part
    os.close(reader)
    assert b"Waiting 100%" in shown and b"Hidden" not in shown


@pytest.mark.slow
def test_a_long_call_shows_a_bar_in_a_notebook():
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(WAIT)])
    NotebookClient(notebook, timeout=120).execute(env=ENVIRONMENT)
    shown = "".join(output.text for output in notebook.cells[0].outputs)
    assert "Waiting 100%" in shown and "Hidden" not in shown
