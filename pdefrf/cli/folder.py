"""The folder of --out, whose summary.json says which run each file belongs to."""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pdefrf.base.file_set import FileSet

SUMMARY = "summary.json"
# What a summary keeps of another command's run, for as long as some of its files are there.
_KEPT = ("model", "problem", "parameters", "model_sha256", "status", "files", "sha256")
# Every command writes these anew, so that needs no mention.
_SHARED = {"report.html", "fit.png"}

Run = dict[str, Any]


class ResultsFolder:
    """One run's files replace those of the same command's last run. All others stay."""

    def __init__(self, path: Path) -> None:
        self._path, self._files = path, FileSet(path)
        self._checksums: dict[str, str | None] = {}

    def write(self, name: str, writer: Callable[[Path], object]) -> None:
        """The file appears only with `finish`."""
        self._checksums[name] = _checksum(self._files.write(name, writer))

    def finish(self, summary: Mapping[str, Any]) -> list[str]:
        """Bring in the files with their summary. Returns what to say about those that stay."""
        from pdefrf.base.atomic import write_json

        written = self._checksums
        with self._files.locked():
            runs = self._earlier_runs()
            last = runs.pop(summary["command"], {"files": [], "sha256": {}})
            unwanted = [name for name in last["files"] if name not in written]
            outdated = [name for name in unwanted if self._is_as_written(name, last)]
            notes = [
                f"Kept {name}, which was changed after an earlier run and is not part of this one."
                for name in unwanted
                if name not in outdated
            ]
            others = {}
            for command, run in runs.items():
                notes += _notes_on(command, run, summary, set(written))
                if left := [name for name in run["files"] if name not in written]:
                    checksums = {k: v for k, v in run["sha256"].items() if k in left}
                    others[command] = {**run, "files": left, "sha256": checksums}
            content = {**summary, "files": list(written), "sha256": written}
            content |= {"other_commands": others} if others else {}
            self._files.write(SUMMARY, lambda path: write_json(path, content))
            self._files.move_in([*written, SUMMARY], outdated)
        return notes

    def close(self) -> None:
        self._files.close()

    def _earlier_runs(self) -> dict[str, Run]:
        """By command, with those of their files that exist. A damaged summary names none."""
        try:
            last = json.loads((self._path / SUMMARY).read_bytes())
            runs = {**last.get("other_commands", {}), last["command"]: last}
            present = {path.name for path in self._path.iterdir() if path.is_file()} - {SUMMARY}
            return {
                command: {
                    **{key: run[key] for key in _KEPT if key in run},
                    "files": [name for name in run["files"] if name in present],
                    "sha256": dict(run.get("sha256", {})),
                }
                for command, run in runs.items()
            }
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return {}

    def _is_as_written(self, name: str, run: Run) -> bool:
        """The summaries of earlier releases have no checksums."""
        return name not in run["sha256"] or run["sha256"][name] == _checksum(self._path / name)


def _notes_on(command: str, run: Run, summary: Mapping[str, Any], written: set[str]) -> list[str]:
    notes = []
    if replaced := [name for name in run["files"] if name in written - _SHARED]:
        notes.append(f"Replaced {', '.join(replaced)} of an earlier `{command}`.")
    left = [name for name in run["files"] if name not in written]
    if left and _is_of_another_model(run, summary):
        name = run.get("model", run.get("problem"))
        which = "another model" if name != summary.get("model") else "another version of the model"
        notes.append(
            f"Kept {', '.join(left)} of an earlier `{command}`, for {which} ({name}). "
            "Use --out to keep results apart."
        )
    return notes


def _is_of_another_model(run: Run, summary: Mapping[str, Any]) -> bool:
    if "model_sha256" in run and "model_sha256" in summary:
        return bool(run["model_sha256"] != summary["model_sha256"])
    return any(run.get(key) != summary.get(key) for key in ("model", "problem", "parameters"))


def _checksum(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
