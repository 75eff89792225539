"""The look that all Matplotlib pictures share."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike, replacing

_STYLE: Any = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 4),
    "grid.color": "0.88",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "legend.framealpha": 0.9,
}


class _Figure(Figure):
    """A figure that a notebook shows once, also if it is the value of its cell."""

    def _repr_mimebundle_(self, include: object = None, exclude: object = None) -> None:
        """IPython calls this as it displays the figure, and then formats it as any other.

        The inline backend displays every open figure when a cell ends, so this one is closed.
        """
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)


@contextmanager
def styled_figure(width: float, height: float) -> Iterator[Figure]:
    """A new figure, in inches, to draw on inside the block. Users' own settings are left alone."""
    from matplotlib import pyplot

    # The first figure starts the backend. In a notebook that turns on inline plotting, through
    # settings that leaving `rc_context` would undo.
    figure = pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=_Figure)
    with mpl.rc_context(_STYLE):
        yield figure


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure at print resolution, and close it."""
    from matplotlib import pyplot

    try:
        with replacing(path) as temporary, mpl.rc_context(_STYLE):
            figure.savefig(temporary, dpi=200)
    finally:
        pyplot.close(figure)


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def with_unit(label: str, name: str, units: Mapping[str, str]) -> str:
    """An axis label, followed by the unit of the named quantity if the model gives one."""
    return f"{label} ({literal(units[name])})" if units.get(name) else label


def frequency_axis(Hz: bool) -> tuple[float, str]:
    """The factor from rad/s to the unit shown, and the axis label."""
    return (1 / (2 * math.pi), "Frequency (Hz)") if Hz else (1.0, "Frequency (rad/s)")


def amplitude_name(result: Any) -> str:
    """Where [units] has the amplitude's unit. Under a forcing it need not be that of an input."""
    return "amplitude" if result.system.forcing else str(result.input)


def scale_x(axes: Axes, x: Array) -> None:
    """Logarithmic over a decade or more. Within two, Matplotlib's own labels would overlap."""
    axes.set_xscale("log" if x[-1] >= 10 * x[0] else "linear")
    if 10 * x[0] <= x[-1] < 100 * x[0]:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
