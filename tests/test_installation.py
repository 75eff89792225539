"""pdefrf as a library: what importing does, and fresh environments outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import numpy as np
import pytest
import yaml

import pdefrf
from tests.conftest import ENVIRONMENT
from tests.reference import DATA, ROOT, drive_map

WITHOUT_FINITE_ELEMENTS = f"""
import pdefrf
from pdefrf import *

lag = pdefrf.load_model("lag")
for method in ("auto", "periodic", "fourier", "simulate"):
    assert abs(pdefrf.sweep(lag, 1, 1, method=method).rms_gain["x"] - 0.5**0.5) < 1e-3
assert pdefrf.orbit(lag, omega=1, amplitude=1).stable
assert pdefrf.cross_check(pdefrf.load("{DATA / "format-1-surface.npz"}")).passed
assert pdefrf.sweep(lag, 1, 1).method_used[0, 0] == "fourier"
for call in (lambda: solve(lag, 1, 1), lambda: sweep(lag, 1, 1, method="fem")):
    try:
        call()
    except ImportError as error:
        print(error)
"""


def call(*command, cwd, env=None, check=True):
    done = subprocess.run(
        [str(part) for part in command],
        cwd=cwd, env={**ENVIRONMENT, **(env or {})}, capture_output=True, text=True, timeout=1200,
    )  # fmt: skip
    assert not check or done.returncode == 0, done.stderr
    return done


def new_environment(folder, python=sys.executable):
    call(python, "-m", "venv", "env", cwd=folder)
    return folder / "env/bin"


def oldest_python():
    """Python 3.11 where the machine has it, as Debian 12 does; otherwise this one."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [*pyenv.glob("versions/3.11*/bin/python3"), *Path("/usr/bin").glob("python3.11")]
    working = (
        p
        for p in candidates
        if not call(p, "-c", "import ensurepip", cwd=ROOT, check=False).returncode
    )
    return next(working, sys.executable)


def check_the_main_job(scripts, folder):
    grid = ("--hz", "--omega", "10:1e4:50:log", "--amplitude", "1e-8:1e-4:50:log")
    call(scripts / "pdefrf", "sweep", "optical-drive", *grid, cwd=folder)
    gain = pdefrf.load(folder / "results/response.npz").rms_gain["error"]
    np.testing.assert_allclose(gain, drive_map()[2]["error"], rtol=1e-3)


def copy_of_the_source(folder):
    """A build writes into its source, so two at once need a copy each."""
    products = shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info", "*.so")
    return shutil.copytree(ROOT, folder / "source", ignore=products)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of the source distribution, which must therefore be complete."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--outdir", folder, copy_of_the_source(folder), cwd=folder)
    return next(folder.glob("*.whl"))


def test_importing_prints_nothing_and_starts_no_mpi(run):
    done = run("-c", "import sys; from pdefrf import *; assert 'mpi4py' not in sys.modules")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.slow
def test_doctor_checks_everything_and_finds_stale_locks(cli, tmp_path):
    (tmp_path / "fenics").mkdir()
    (tmp_path / "fenics/libffcx_forms_0.c").touch()
    done = cli("doctor", env={"XDG_CACHE_HOME": str(tmp_path)})
    assert done.returncode == 0 and done.stdout.count(" ok ") == 8
    assert all(word in done.stdout for word in ("float64", "MUMPS", "1 stale lock", "delete"))


@pytest.mark.slow
def test_doctor_names_the_cure_for_a_missing_compiler(cli):
    done = cli("doctor", env={"CC": "no-such-compiler"})
    assert done.returncode == 3 and "apt-get install gcc" in done.stdout


def test_compose_and_conda_files_point_at_what_exists():
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    build = services["demos-mpi"]["build"]
    assert (ROOT / "docker" / build["context"] / build["dockerfile"]).is_file()
    assert "RANKS" in services["demos-mpi"]["environment"]
    assert (
        "fenics-dolfinx=0.11"
        in yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    )


@pytest.mark.slow
def test_the_wheel_works_without_finite_elements(wheel, tmp_path):
    names = zipfile.ZipFile(wheel).namelist()
    assert {"pdefrf/py.typed", "pdefrf/catalogue/optical-drive.toml"} <= set(names)
    assert "pdefrf/numerics/native.abi3.so" in names and "-cp311-abi3-" in wheel.name
    scripts = new_environment(tmp_path, oldest_python())
    call(scripts / "pip", "install", "--no-compile", wheel, cwd=tmp_path)
    printed = call(scripts / "python", "-c", WITHOUT_FINITE_ELEMENTS, cwd=tmp_path).stdout
    assert all(printed.count(way) == 2 for way in ("with pip", "with conda", "with Docker"))
    done = call(
        scripts / "pdefrf", "solve", "lag", "--omega=1", "--amplitude=1", cwd=tmp_path, check=False
    )
    assert done.returncode == 2 and "with conda" in done.stderr


@pytest.mark.slow
def test_the_main_job_runs_from_git_and_from_the_wheel(wheel, tmp_path):
    scripts = new_environment(tmp_path)
    # Before version 24, pip takes a file URL with extras for a path.
    call(scripts / "pip", "install", "pip>=24", cwd=tmp_path)
    call(
        scripts / "pip",
        "install",
        "--no-compile",
        f"pdefrf[fenics] @ git+file://{ROOT}",
        cwd=tmp_path,
    )
    check_the_main_job(scripts, tmp_path)
    call(scripts / "pip", "install", "--force-reinstall", "--no-deps", wheel, cwd=tmp_path)
    (tmp_path / "again").mkdir()
    check_the_main_job(scripts, tmp_path / "again")


@pytest.mark.slow
def test_the_docker_install_script_adds_pdefrf_to_an_existing_dolfinx(tmp_path):
    scripts = new_environment(tmp_path)
    path = f"{scripts}{os.pathsep}{ENVIRONMENT['PATH']}"
    [packages] = (tmp_path / "env").glob("lib/python3*/site-packages")
    (packages / "stack.pth").write_text(sysconfig.get_path("purelib"))
    script = copy_of_the_source(tmp_path) / "docker/install.sh"
    call("bash", script, cwd=tmp_path, env={"PATH": path})
    assert (packages / "pdefrf/py.typed").exists() and not (packages / "dolfinx").exists()
    libraries = {"LD_LIBRARY_PATH": str(Path(sys.prefix, "lib"))}
    request = ("sweep", "cubic-lag", "--omega=1", "--amplitude=1", "--no-plots")
    assert (
        "1 of 1 points are ok"
        in call(scripts / "pdefrf", *request, cwd=tmp_path, env=libraries).stdout
    )
