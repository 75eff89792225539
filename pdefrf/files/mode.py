"""A normal mode in files."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from pdefrf.base.atomic import PathLike, write_csv
from pdefrf.files.archive import mode_contents, write_archive
from pdefrf.files.results import SURFACE_WRITERS, save_by_suffix

if TYPE_CHECKING:
    from pdefrf.results.normal_mode import NormalMode

_COLUMNS = ("amplitude", "omega", "damping_ratio")


def save_mode(mode: "NormalMode", path: PathLike) -> None:
    save_by_suffix(mode, path, _WRITERS, mode.surface._comm)


def write_backbone(mode: "NormalMode", path: PathLike) -> None:
    columns = [getattr(mode.backbone, name).tolist() for name in _COLUMNS]
    write_csv(path, _COLUMNS, zip(*columns, strict=True))


_WRITERS: dict[str, Callable[["NormalMode", PathLike], None]] = {
    ".npz": lambda mode, path: write_archive(
        path, "mode", mode.surface.system, *mode_contents(mode)
    ),
    ".csv": write_backbone,
    ".vtu": lambda mode, path: SURFACE_WRITERS[".vtu"](mode.surface, path),
    ".mat": lambda mode, path: SURFACE_WRITERS[".mat"](mode.surface, path),
}
