"""A run replaces the same command's files as one set, or not at all."""

import hashlib
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from pdefrf import InputError
from pdefrf.cli.folder import ResultsFolder
from tests.conftest import ENVIRONMENT


def put(out, command, model, *names):
    folder = ResultsFolder(out)
    try:
        for name in names:
            folder.write(name, lambda path: path.write_text(f"{command} of {model}"))
        return folder.finish({"command": command, "model": model, "model_sha256": model})
    finally:
        folder.close()


def listing(out):
    return {path.name for path in out.iterdir()}


def content(out):
    return {path.name: path.read_bytes() for path in out.iterdir() if path.is_file()}


def summary_in_step(out):
    summary = json.loads((out / "summary.json").read_text())
    for run in (summary, *summary.get("other_commands", {}).values()):
        found = {n: hashlib.sha256((out / n).read_bytes()).hexdigest() for n in run["files"]}
        assert found == run["sha256"]
    return summary


def test_only_the_same_commands_files_go_even_if_another_ran_between(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert put(tmp_path, "sweep", "a", "response.csv", "map.png", "report.html") == []
    assert put(tmp_path, "solve", "a", "surface.npz", "report.html") == []
    [note] = put(tmp_path, "sweep", "b", "response.csv", "report.html")
    assert "Kept surface.npz of an earlier `solve`, for another model (a)" in note
    names = {"notes.txt", "response.csv", "surface.npz", "report.html", "summary.json"}
    assert listing(tmp_path) == names
    assert summary_in_step(tmp_path)["other_commands"]["solve"]["files"] == ["surface.npz"]


def test_a_file_that_another_command_took_over_is_that_commands(tmp_path):
    put(tmp_path, "sweep", "a", "response.csv", "spectrum.csv")
    notes = put(tmp_path, "orbit", "a", "spectrum.csv")
    assert notes == ["Replaced spectrum.csv of an earlier `sweep`."]
    put(tmp_path, "sweep", "a", "response.csv")
    assert (tmp_path / "spectrum.csv").read_text() == "orbit of a"


def test_a_file_that_the_user_has_changed_is_not_deleted(tmp_path):
    put(tmp_path, "sweep", "a", "response.csv", "bode.png")
    (tmp_path / "bode.png").write_text("annotated")
    [note] = put(tmp_path, "sweep", "a", "response.csv")
    assert "Kept bode.png" in note and (tmp_path / "bode.png").read_text() == "annotated"


def test_the_summary_of_an_earlier_release_names_files_only_inside_the_folder(tmp_path):
    (out := tmp_path / "out").mkdir()
    for path in (out / "bode.png", tmp_path / "outside"):
        path.touch()
    files = ["bode.png", "../outside", str(tmp_path / "outside"), "..", "gone.csv"]
    (out / "summary.json").write_text(json.dumps({"command": "sweep", "files": files}))
    put(out, "sweep", "a", "response.csv")
    assert set(content(out)) == {"response.csv", "summary.json"} and (tmp_path / "outside").exists()


@pytest.mark.parametrize("text", ["", "[1]", '{"command": "sweep", "files": 3}', '{"command": []}'])
def test_a_damaged_summary_deletes_nothing(text, tmp_path):
    put(tmp_path, "sweep", "a", "bode.png")
    (tmp_path / "summary.json").write_text(text)
    put(tmp_path, "sweep", "a", "response.csv")
    assert set(content(tmp_path)) == {"bode.png", "response.csv", "summary.json"}


def test_a_folder_in_a_files_place_changes_nothing(tmp_path):
    put(tmp_path, "sweep", "a", "response.csv")
    before = content(tmp_path)
    (tmp_path / "bode.png").mkdir()
    with pytest.raises(InputError, match=r"bode\.png: cannot write"):
        put(tmp_path, "sweep", "b", "response.csv", "bode.png")
    assert content(tmp_path) == before and len(listing(tmp_path)) == 3


def test_runs_at_the_same_time_leave_whole_sets(tmp_path):
    def one(k):
        put(tmp_path, f"command{k % 2}", f"model{k}", f"shared{k % 2}", f"own{k}")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(one, range(12)))
    summary = summary_in_step(tmp_path)
    [other] = summary["other_commands"].values()
    assert listing(tmp_path) == {"summary.json", *summary["files"], *other["files"]}
    assert len(listing(tmp_path)) == 5


STOPPED = """
import signal, sys
from pathlib import Path
from pdefrf.cli.folder import ResultsFolder

signal.signal(signal.SIGINT, signal.default_int_handler)
folder, (stop, left) = ResultsFolder(Path("out")), map(int, sys.argv[1:])
for name in ("x", "z"):
    folder.write(name, lambda path: path.write_text("new"))

def count(event, arguments):
    global left
    if event == "os.rename" and (left := left - 1) == 0:
        signal.raise_signal(stop)

sys.addaudithook(count)
try:
    folder.finish({"command": "sweep"})
finally:
    folder.close()
"""


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_signal_at_any_rename_leaves_one_whole_set(stop, run, tmp_path):
    out = tmp_path / "out"
    for renames in range(1, 20):
        put(out, "sweep", "old", "x", "y")
        done = run("-c", STOPPED, int(stop), renames)
        if stop == signal.SIGINT or (out / "summary.json").exists():
            summary_in_step(out)
        put(out, "certify", "old")
        files = summary_in_step(out)["other_commands"]["sweep"]["files"]
        assert files in (["x", "y"], ["x", "z"])
        assert listing(out) == {"summary.json", *files}
        if done.returncode == 0:
            break
        assert done.returncode == -stop
    assert 6 < renames < 19


SWEEP = ("sweep", "--omega", "1:2:40:log", "--amplitude", 1, "--method", "fourier", "--no-plots")
LIMITED = """
import resource, sys
from pdefrf.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv.pop()),) * 2)
main()
"""


@pytest.mark.slow
def test_a_full_disk_keeps_the_old_set_and_the_finished_frequencies(cli, run, tmp_path):
    assert cli(*SWEEP, "lag", "--spectrum").returncode == 0
    before = content(out := tmp_path / "results")
    done = run("-c", LIMITED, *SWEEP, "cubic-lag", 10_000)
    assert done.returncode == 2 and "Error: results/re" in done.stderr
    assert content(out) == before and listing(out) == {*before, ".resume"}

    assert "Resuming: 40 of 40" in cli(*SWEEP, "cubic-lag").stderr
    assert listing(out) == {*summary_in_step(out)["files"], "summary.json"}
    assert "spectrum.csv" not in content(out)
    done = cli("certify", "cubic-lag", "--no-plots")
    assert "Wrote" in done.stdout and "Kept" not in done.stderr
    assert "for another model (cubic-lag)" in cli("certify", "lag", "--no-plots").stderr


@pytest.mark.slow
def test_a_closed_pipe_costs_no_results(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "pdefrf", *map(str, SWEEP), "lag"]
    done = subprocess.run(
        command, cwd=tmp_path, env=ENVIRONMENT, stdout=writer, stderr=subprocess.PIPE, timeout=300
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert "response.csv" in summary_in_step(tmp_path / "results")["files"]
