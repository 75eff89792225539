"""Real ranks, started with mpiexec, each run under a time limit."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import pdefrf
from tests.conftest import ENVIRONMENT

SOLVE_EVERY_WAY = """
import numpy as np
import pdefrf
from mpi4py import MPI

comm, duffing = MPI.COMM_WORLD, pdefrf.load_model("duffing")
meshes = {"disk": pdefrf.disk_mesh(0.2, comm=comm), "rings": pdefrf.ring_mesh(6, 32), "own": None}
results = {}
for name, mesh in meshes.items():
    surface = pdefrf.solve(duffing, 2.0, 2.0, mesh=mesh, degree=3, tol=1e-2)
    surface.save(f"{name}-{comm.size}.npz")
    results[name] = surface.circle(1.7).states
    cells = surface.function.function_space.mesh.topology.index_map(2)
    assert cells.size_global == len(surface.mesh.cells)
    assert cells.size_local < 1.2 * cells.size_global / comm.size
for method in ("fem", "periodic"):
    response = pdefrf.sweep(duffing, [0.8, 2.0], [0.1, 0.2], method=method)
    results[method] = response.rms_gain["x"]
alone = pdefrf.solve(duffing, 2.0 + comm.rank, 1.0, comm=MPI.COMM_SELF)
assert alone.omega == 2.0 + comm.rank and alone.status == "ok"
np.savez(f"rank-{comm.rank}-of-{comm.size}.npz", **results)
"""


@pytest.mark.slow
def test_every_rank_gets_the_serial_results(run, tmp_path):
    """Three ranks are also more than the frequencies, and two start with a cold cache."""
    (tmp_path / "solve.py").write_text(SOLVE_EVERY_WAY)
    for ranks, env in ((1, {}), (2, {"XDG_CACHE_HOME": str(tmp_path / "cold")}), (3, {})):
        done = run("-m", "mpi4py", "solve.py", ranks=ranks, env=env)
        assert done.returncode == 0, done.stderr
    assert list((tmp_path / "cold").rglob("*.so"))
    serial, files = np.load(tmp_path / "rank-0-of-1.npz"), list(tmp_path.glob("rank-*.npz"))
    assert len(files) == 6
    for file in files:
        for name, values in np.load(file).items():
            np.testing.assert_allclose(values, serial[name], rtol=0, atol=1e-9)

    np.testing.assert_allclose(
        pdefrf.load(tmp_path / "disk-2.npz").circle(1.7), serial["disk"], atol=1e-9
    )
    (tmp_path / "load.py").write_text(
        "import numpy as np, pdefrf\n"
        "surface = pdefrf.load('disk-2.npz')\n"
        "function = surface.function\n"
        "assert function.function_space.mesh.comm.size == 3\n"
        "w1, w2, _ = function.function_space.tabulate_dof_coordinates().T\n"
        "inside = np.hypot(w1, w2) < 1.99\n"
        "values = function.x.array.reshape(-1, 2)[inside].T\n"
        "np.testing.assert_allclose(values, surface(w1[inside], w2[inside]), atol=1e-12)\n"
    )
    done = run("-m", "mpi4py", "load.py", ranks=3)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("arguments", "once", "files"),
    [
        (("solve", "cubic-lag", "--omega", 1, "--amplitude", 1, "--no-plots"), "Cross-check", 4),
        (("sweep", "cubic-lag", "--omega", "1,2,3", "--amplitude", 1), "Wrote", 6),
        (("orbit", "cubic-lag", "--omega", 1, "--amplitude", 1, "--no-plots"), "Wrote", 3),
        (("models",), "Catalogue", 0),
        (("--help",), "Usage", 0),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
@pytest.mark.slow
def test_one_rank_prints_and_writes(arguments, once, files, cli, tmp_path):
    done = cli(*arguments, ranks=2)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count(once) == 1
    assert len(list(tmp_path.glob("results/*"))) == files


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (("--mesh", "bad.msh"), 2, "not a Gmsh mesh"),
        (("--out", "bad.msh/folder"), 2, "cannot write there"),
        (("--out", "taken"), 2, "cannot write the file"),
        (("--omega", 1.2, "--tol", 1e-2), 3, "fold"),
    ],
)
def test_a_failure_ends_all_ranks_with_one_message(arguments, code, message, cli, tmp_path):
    (tmp_path / "bad.msh").write_text("no mesh")
    (tmp_path / "taken/surface.npz").mkdir(parents=True)
    request = ("solve", "duffing", "--omega", 2, "--amplitude", 1, "--no-plots")
    done = cli(*request, *arguments, ranks=2, timeout=120)
    assert done.returncode == code
    assert done.stderr.count("Error:") == 1 and message in done.stderr


@pytest.mark.slow
def test_an_error_on_another_rank_alone_is_raised_on_all(run, tmp_path):
    (tmp_path / "blocked").mkdir()
    (tmp_path / "blocked/folder").touch()
    (tmp_path / "sweep.py").write_text(
        "import os, pathlib, pdefrf\n"
        "from mpi4py import MPI\n"
        "rank = MPI.COMM_WORLD.rank\n"
        "error_file = pathlib.Path(f'error-{rank}').absolute()\n"
        "os.chdir('blocked' if rank == 1 else '.')\n"
        "try:\n"
        "    pdefrf.sweep(pdefrf.load_model('lag'), [1, 2, 3], 1, checkpoint='folder')\n"
        "except pdefrf.InputError as error:\n"
        "    error_file.write_text(str(error))\n"
    )
    assert run("sweep.py", ranks=3, timeout=120).returncode == 0
    messages = [path.read_text() for path in tmp_path.glob("error-*")]
    assert len(messages) == 3 and all("cannot write" in message for message in messages)


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "ranks"), [(signal.SIGKILL, 2), (signal.SIGINT, None)])
def test_a_killed_sweep_resumes_to_the_same_result(stop, ranks, cli, tmp_path):
    omega, amplitude = np.geomspace(1e3, 3e4, 300), np.geomspace(1e-8, 1e-6, 5)
    grid = ["--omega", "1e3:3e4:300:log", "--amplitude", "1e-8:1e-6:5:log", "--no-plots"]
    process = subprocess.Popen(
        [sys.executable, "-m", "pdefrf", "sweep", "optical-drive", *grid],
        cwd=tmp_path, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    deadline = time.monotonic() + 200
    while len(list(tmp_path.glob("results/.resume/*-*.npz"))) < 5 and time.monotonic() < deadline:
        time.sleep(0.01)
    os.kill(process.pid, stop)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode in (-signal.SIGKILL, 130)
    assert not (tmp_path / "results/response.csv").exists()

    done = cli("sweep", "optical-drive", *grid, ranks=ranks)
    assert done.returncode == 0 and done.stderr.count("Resuming") == 1
    assert not (tmp_path / "results/.resume").exists()
    resumed = pdefrf.load(tmp_path / "results/response.npz")
    expected = pdefrf.sweep(pdefrf.load_model("optical-drive"), omega, amplitude)
    np.testing.assert_allclose(resumed.rms_gain["error"], expected.rms_gain["error"], rtol=1e-10)


@pytest.mark.slow
def test_a_rank_that_finds_all_in_its_cache_does_not_leave_the_other_waiting(run, tmp_path):
    """Only the rank with the cold cache needs DOLFINx, but PETSc starts collectively."""
    (tmp_path / "job.py").write_text(
        "import os, pdefrf\n"
        "os.environ['XDG_CACHE_HOME'] = os.path.abspath(os.environ.get('PMI_RANK', '0'))\n"
        "print(pdefrf.sweep(pdefrf.load_model('cubic-lag'), [1, 2], 1).status)\n"
        "from petsc4py import PETSc\n"
        "assert PETSc.COMM_WORLD.size == int(os.environ.get('PMI_SIZE', 1))\n"
    )
    alone, together = (run("job.py", ranks=ranks, timeout=120) for ranks in (None, 2))
    assert together.returncode == 0, together.stderr
    assert together.stdout.count(alone.stdout.strip()) == 2


ONE_RANK_FIRST = """
import numpy as np, pdefrf
from mpi4py import MPI

comm, lag = MPI.COMM_WORLD, pdefrf.load_model("cubic-lag")
mesh, alone = pdefrf.disk_mesh(0.25), None
if comm.rank == 0:
    pdefrf.sweep(lag, 1, 1, comm=MPI.COMM_SELF)
    alone = pdefrf.solve(lag, 1, 1, mesh=mesh, comm=MPI.COMM_SELF)(0.3, 0.4)
alone = comm.bcast(alone)
np.testing.assert_allclose(pdefrf.solve(lag, 1, 1, mesh=mesh)(0.3, 0.4), alone, atol=1e-9)
"""


@pytest.mark.slow
def test_one_rank_can_compute_alone_before_all_do(run, tmp_path):
    (tmp_path / "job.py").write_text(ONE_RANK_FIRST)
    done = run("-m", "mpi4py", "job.py", ranks=2)
    assert (done.returncode, done.stderr) == (0, "")


ONE_RANK_INTERRUPTED = """
import signal, sys, pdefrf
from mpi4py import MPI

signal.signal(signal.SIGINT, signal.default_int_handler)
lag, mesh = pdefrf.load_model("cubic-lag"), pdefrf.disk_mesh(0.25)
calls = {
    "assemble_residual": lambda: pdefrf.solve(lag, 1, 1, mesh=mesh),
    "side_by_side": lambda: pdefrf.sweep(lag, [1, 2], 1),
}
for place, call in calls.items():
    def spy(frame, event, _):
        if frame.f_code.co_name == place:
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

    sys.setprofile(spy if MPI.COMM_WORLD.rank == 1 else None)
    try:
        call()
    except KeyboardInterrupt:
        print("interrupted")
"""


@pytest.mark.slow
def test_an_interrupt_on_one_rank_is_raised_on_all(run, tmp_path):
    (tmp_path / "job.py").write_text(ONE_RANK_INTERRUPTED)
    done = run("job.py", ranks=2)
    assert (done.returncode, done.stdout.count("interrupted")) == (0, 4), done.stderr


def on_two_ranks(run, first, second, *options):
    """mpiexec -n 1 FIRST : -n 1 SECOND"""
    return run(*first, ":", "-n", 1, *options, sys.executable, *second, ranks=1, timeout=120)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["sweep", "orbit"])
@pytest.mark.parametrize("own", [("--out", "mine"), ("--no-such-option",), ()])
def test_ranks_with_different_commands_are_refused(command, own, run, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    request = ("-m", "pdefrf", command, "lag", "--omega", 1, "--amplitude", 1)
    done = on_two_ranks(run, request, (*request, *own), *(() if own else ("-wdir", "elsewhere")))
    cause = "different arguments" if own else "different working directories"
    assert done.returncode == 2 and done.stderr.count(cause) == 1
    assert not list(tmp_path.rglob("*.json"))


@pytest.mark.slow
def test_bad_input_on_one_rank_alone_ends_all(run, tmp_path):
    """As if a file were missing on one node: /proc/self is another folder for each process."""
    (tmp_path / "job.py").write_text(
        "import os\n"
        "from pdefrf.cli import main\n"
        "if os.environ['PMI_RANK'] == '0':\n"
        "    os.dup2(os.open('u.csv', os.O_RDONLY), 200)\n"
        "main()\n"
    )
    (tmp_path / "u.csv").write_text("0,0\n1,1\n2,0\n3,-1\n")
    (tmp_path / "local.csv").symlink_to("/proc/self/fd/200")
    request = ("sweep", "lag", "--omega", 1, "--amplitude", 1, "--force", "u=local.csv")
    done = run("job.py", *request, ranks=2, timeout=120)
    assert done.returncode == 2 and "Rank 1: Error:" in done.stderr and "local.csv" in done.stderr
