"""Whatever has happened to the cache of compiled forms costs only time."""

import pytest

INTEGRATE = """
import pdefrf
from pdefrf.pde.jit import bind, compiled
from pdefrf.pde.meshes.distribution import abstract_mesh
import ufl
from dolfinx import fem

domain = pdefrf.disk_mesh(0.3).to_dolfinx()
print(f"{fem.assemble_scalar(bind(compiled(1 * ufl.dx(abstract_mesh(3))), [], domain)):.4f}")
"""


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])


def unmark(folder):
    next(folder.glob("*.c.cached")).unlink()


DAMAGE = {
    "a killed compiler": ("*.sha256", lambda path: (path.unlink(), unmark(path.parent))),
    "a missing source": ("*.c", lambda path: path.unlink()),
    "a missing library": ("*.so", lambda path: path.unlink()),
    "an emptied library": ("*.so", lambda path: cut(path, 0)),
    "half a library": ("*.so", lambda path: cut(path, 0.5)),
}


@pytest.mark.slow
def test_a_damaged_form_is_compiled_again_and_doctor_reports_it(run, tmp_path):
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}

    def area(**more):
        done = run("-c", INTEGRATE, env={**cache, **more})
        return done.stdout + done.stderr

    def diagnosis():
        done = run("-m", "pdefrf.cli.diagnosis", "JIT cache", env=cache)
        return done.stdout + done.stderr

    assert area() == "3.1416\n"
    for name, (pattern, spoil) in DAMAGE.items():
        [path] = (tmp_path / "cache").rglob(pattern)
        spoil(path)
        if name == "an emptied library":
            assert f"1 damaged form(s), such as {path}" in diagnosis()
        assert area() == "3.1416\n", name
    assert diagnosis() == "no damaged forms\n"
    # A sound form is not compiled again.
    assert area(CC="no-such-compiler") == "3.1416\n"


SAVE_MEANWHILE = """
import sys, threading
from pdefrf.base.atomic import write_json

saver = threading.Thread(target=write_json, args=("result.json", 1))

def when_compiling(event, arguments):
    if event == "subprocess.Popen" and "-c" in arguments[1] and saver.ident is None:
        saver.start()
        saver.join(0.5)

sys.addaudithook(when_compiling)
"""


@pytest.mark.slow
def test_a_file_that_another_thread_saves_during_a_compilation_is_where_it_belongs(run, tmp_path):
    done = run("-c", SAVE_MEANWHILE + INTEGRATE, env={"XDG_CACHE_HOME": str(tmp_path / "cache")})
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.rglob("result.json")) == [tmp_path / "result.json"]
