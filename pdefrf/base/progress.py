"""How long computations report their progress."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pdefrf.base.errors import InputError
from pdefrf.base.parallel import launch

Progress = Callable[[float], None]
"""Called now and then with the fraction of the work that is done."""
ProgressOption = Progress | bool | None
"""What users pass: True for a bar, False for none, or None for one if somebody is watching."""

# Fitted, display only: the seconds after which a bar that nobody asked for appears.
_PATIENCE = 1.0

_is_nested: ContextVar[bool] = ContextVar("is_nested", default=False)


def silent(fraction: float) -> None:
    """Report nothing."""


@contextmanager
def reporting(option: ProgressOption, doing: str) -> Iterator[Progress]:
    """The function to call for this option. Only rank 0 and the outermost call draw a bar."""
    if not (callable(option) or option in (None, True, False)):
        raise InputError(f"progress must be True, False or a function, not {option!r:.60}")
    is_wanted = (_is_watched() and not _is_nested.get()) if option is None else option
    token = _is_nested.set(True)
    try:
        if callable(option):
            yield option
        elif is_wanted and launch()[0] == 0:
            with _bar(doing, 0.0 if option else _PATIENCE) as report:
                yield report
        else:
            yield silent
    finally:
        _is_nested.reset(token)


def _is_watched() -> bool:
    """Whether messages go to a terminal or to a notebook."""
    stream = sys.stderr
    return stream is not None and (
        type(stream).__module__.startswith("ipykernel") or stream.isatty()
    )


@contextmanager
def _bar(doing: str, delay: float) -> Iterator[Progress]:
    """A line of plain text, which needs no widgets in a notebook, and is wiped at the end."""
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar:30}| {elapsed}"
    # A terminal may report a size of zero, as under `docker run -t`, and would then show nothing.
    look = {"desc": doing, "bar_format": layout, "ncols": 80, "nrows": 24, "leave": False}
    with tqdm(total=1.0, delay=delay, miniters=0, **look) as bar:

        def report(fraction: float) -> None:
            bar.update(min(max(fraction, bar.n), 1.0) - bar.n)

        yield report
