"""What every command does around its computation: errors, progress, printing and writing."""

import hashlib
import json
import logging
import math
import os
import shlex
import shutil
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import typer

import pdefrf
from pdefrf.base.errors import InputError, SolveError, located
from pdefrf.base.frequencies import shown_in_hz
from pdefrf.base.parallel import Comm, launch, launched_world, on_root
from pdefrf.base.progress import reporting
from pdefrf.base.status import Status
from pdefrf.cli.folder import SUMMARY, ResultsFolder
from pdefrf.cli.options import read_assignments, read_forcing, read_number
from pdefrf.cli.ranks import dismiss_others, have_all_failed

if TYPE_CHECKING:
    from pdefrf.model.system import System

Result = TypeVar("Result")

# Derived: the exit codes that --help states. 130 = 128 + SIGINT, as in a shell.
BAD_INPUT, NO_ANSWER, INTERRUPTED = 2, 3, 130


@dataclass
class Job:
    """One run of a command. Only rank 0 prints and writes; `write` is collective.

    Attributes:
        summary: What goes into summary.json. Commands add to it.
        scratch: A folder to delete once the results are safe.
    """

    out: Path | None
    hz: bool
    comm: Comm | None
    summary: dict[str, Any]
    written: list[str] = field(default_factory=list)
    scratch: Path | None = None
    _fit: Callable[[], Any] | None = None
    _report: Callable[..., None] | None = None

    @cached_property
    def _folder(self) -> ResultsFolder:
        assert self.out is not None
        return ResultsFolder(self.out)

    @property
    def frequency_unit(self) -> str:
        return "Hz" if self.hz else "rad/s"

    @property
    def radians(self) -> float:
        """The value in rad/s of one unit of frequency on the command line."""
        return 2 * math.pi if self.hz else 1.0

    def omega(self, text: str) -> float:
        """The value of --omega, in rad/s."""
        return self.positive("--omega", text) * self.radians

    def optional_omega(self, text: str | None) -> float | None:
        return None if text is None else self.omega(text)

    def amplitude(self, text: str) -> float:
        """The value of --amplitude, where it may be zero."""
        return read_number("--amplitude", text) and self.positive("--amplitude", text)

    def positive(self, option: str, text: str) -> float:
        from pdefrf.base.arguments import positive

        return positive(option, read_number(option, text))

    def load(
        self, model: str, assignments: list[str] | None, force: list[str] | None, no_plots: bool
    ) -> "System":
        """The model, with the values of --set and the forcing of --force."""
        from pdefrf.model.system import measured_plant_of

        system = on_root(self.comm, lambda: pdefrf.load_model(model))
        values = read_assignments("--set", assignments or [])
        with located(f"{model}: --set"):
            system = system.with_parameters(**values)
        entries = read_forcing(force or [])
        with located(f"{model}: --force"):
            system = system.with_forcing(**entries)
        self.summary.update(model=model, parameters=system.parameters)
        self.identify(system)
        if system.forcing:
            self.summary["forcing"] = system.forcing
        if plant := measured_plant_of(system):
            self.summary["fit"] = plant.sentence
            self._fit = None if no_plots else partial(pdefrf.plot_fit, system, Hz=self.hz)
        return system

    def identify(self, system: "System") -> None:
        """Note which model the results are for, so that a later run can tell."""
        described = json.dumps({**system.to_dict(), "description": ""}, default=repr)
        self.summary["model_sha256"] = hashlib.sha256(described.encode()).hexdigest()

    def show(self, content: object) -> None:
        """Print text, or anything that Rich can draw. A closed pipe costs no results."""
        from rich.console import Console

        console = Console(markup=False, highlight=False, emoji=False)
        # Rich answers a closed pipe by sending further output nowhere, and then exits.
        with suppress(SystemExit, BrokenPipeError):
            console.print(content, soft_wrap=isinstance(content, str))

    def deliver(
        self, compute: Callable[..., Result], report: Callable[[Result], None], doing: str = ""
    ) -> None:
        """Report the result of a computation, or the part of it that a failure kept.

        With ``doing``, the computation is given ``progress=`` for a bar of that title.
        """
        try:
            with reporting(sys.stderr.isatty(), doing) if doing else nullcontext() as progress:
                result = compute(progress=progress) if doing else compute()
        except SolveError as error:
            if error.partial is not None:
                report(error.partial)
            raise
        report(result)

    def write(self, name: str, writer: Callable[[Path], object]) -> None:
        """Have rank 0 write one file of the results. They all appear together, in `finish`."""
        on_root(self.comm, lambda: self._folder.write(name, writer))
        self.written.append(name)

    def save(self, kind: str, result: object, *names: str) -> None:
        """Write one result to these files, each in the format of its suffix."""
        from pdefrf.files.formats import save

        for name in names:
            self.write(name, partial(save, kind, result))

    def write_figure(self, name: str, draw: Callable[[], Any]) -> None:
        """Draw a Matplotlib figure on rank 0, and write it."""
        from pdefrf.plots.style import save_figure

        self.write(name, lambda path: save_figure(draw(), path))

    def report(self, kind: str, result: object) -> None:
        """Have `finish` write report.html, which then knows how the run has ended."""
        from pdefrf.files.report.document import write_report

        command = shlex.join(["pdefrf", *sys.argv[1:]])
        self._report = partial(write_report, kind, result, Hz=self.hz, command=command)

    def write_spectrum(self, spectrum: Any, no_plots: bool) -> None:
        self.save("spectra", [spectrum], "spectrum.csv")
        if not no_plots:
            self.write_figure("spectrum.png", lambda: spectrum.plot(Hz=self.hz))

    def finish(self, verdict: Mapping[str, str]) -> None:
        """Replace the files of this command's last run by those of this one."""
        if self.out is None:
            return
        if self._fit:
            self.write_figure("fit.png", self._fit)
        if self._report:
            self.write("report.html", partial(self._report, failure=verdict.get("message", "")))
        notes = on_root(self.comm, lambda: self._folder.finish({**self.summary, **verdict}))
        if scratch := self.scratch:
            on_root(self.comm, lambda: shutil.rmtree(scratch, ignore_errors=True))
        self.show(f"Wrote {', '.join([*self.written, SUMMARY])} in {self.out}")
        for note in notes:
            print(note, file=sys.stderr)

    def close(self) -> None:
        """Delete what an unfinished run has written."""
        if self.out is not None:
            self._folder.close()


@contextmanager
def running(
    command: str,
    out: Path | None = None,
    *,
    hz: bool = False,
    debug: bool = False,
    distributed: bool = False,
) -> Iterator[Job]:
    """Run a command's body, write summary.json, and turn errors into messages and exit codes.

    A body that has only part of an answer writes that part and then raises SolveError. Under
    mpiexec, a command that is not distributed runs on rank 0 alone.
    """
    comm = launched_world() if distributed else None
    if comm is None:
        dismiss_others()
        if launch()[0] > 0:
            raise typer.Exit
    failures = None if comm is None else comm.Dup()
    debug = debug or "PDEFRF_DEBUG" in os.environ
    logging.basicConfig(format="%(message)s")
    logging.getLogger("pdefrf").setLevel(logging.DEBUG if debug else logging.INFO)
    job = Job(out, hz, comm, {"command": command, "version": pdefrf.__version__})
    try:
        on_root(job.comm, lambda: _check_writable(out))
        with closing(job), shown_in_hz(hz):
            try:
                yield job
            except SolveError as error:
                job.finish({"status": error.status, "message": str(error)})
                raise
            job.finish({"status": Status.OK})
    except (InputError, SolveError) as error:
        code = BAD_INPUT if isinstance(error, InputError) else NO_ANSWER
        message = traceback.format_exc() if debug else f"Error: {error}"
        if not have_all_failed(failures):
            # As when one node lacks a file. The others would wait for ever.
            print(f"Rank {launch()[0]}: {message}", file=sys.__stderr__, flush=True)
            _stop_all(comm, code)
        print(message, file=sys.stderr)
        raise typer.Exit(code) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        _stop_all(job.comm, INTERRUPTED)
    except typer.Exit:
        raise
    except Exception as error:
        # This may be one rank's own failure, so that rank has to speak and stop the others.
        message = f"Error: {type(error).__name__}: {error} (--debug shows where)"
        print(traceback.format_exc() if debug else message, file=sys.__stderr__, flush=True)
        _stop_all(job.comm, NO_ANSWER)


def _stop_all(comm: Comm | None, code: int) -> None:
    if comm is not None:
        comm.Abort(code)
    raise typer.Exit(code)


def _check_writable(folder: Path | None) -> None:
    """Fail before the computation rather than after it, without making the folder yet."""
    if folder is None:
        return
    try:
        existing = next(p for p in (folder, *folder.absolute().parents) if p.exists())
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise InputError(f"--out {folder}: cannot write there: {error.strerror}") from None
