"""A short seeded run of tests/fuzz.py for each parser."""

import re

import pytest

from tests.reference import ROOT

COUNTS = {"expression": 1000, "grid": 1000, "matrix": 1500, "table": 1000, "model": 100}


@pytest.mark.slow
@pytest.mark.parametrize(("parser", "count"), [*COUNTS.items(), ("geometry", 30)])
def test_damaged_input_gives_a_result_or_an_input_error(parser, count, run):
    done = run("-m", "tests.fuzz", parser, count, env={"PYTHONPATH": str(ROOT)})
    assert done.returncode == 0, done.stdout + done.stderr[-500:]
    assert re.fullmatch(r"[1-9]\d* read, [1-9]\d* refused, 0 faults\n", done.stdout)
