import os

os.environ["MPLBACKEND"] = "agg"
# Test processes run side by side, so each keeps to one core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Every run tries the same examples, however busy the machine is.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Starting MPI in this process adds variables that would confuse a child's MPI.
ENVIRONMENT = dict(os.environ)


@pytest.fixture
def run(tmp_path):
    """Run Python with these arguments in tmp_path, under mpiexec if ranks is given."""

    def run(*arguments, ranks=None, timeout=300, env=None):
        launcher = [Path(sys.executable).with_name("mpiexec"), "-n", ranks] if ranks else []
        return subprocess.run(
            [str(part) for part in (*launcher, sys.executable, *arguments)],
            cwd=tmp_path,
            env={**ENVIRONMENT, "COLUMNS": "200", **(env or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
        )

    return run


@pytest.fixture
def cli(run):
    """Run the real command line in tmp_path."""
    return lambda *arguments, **options: run("-m", "pdefrf", *arguments, **options)
