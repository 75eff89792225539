"""The result of a sweep: a Bode map over amplitude and frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pdefrf.base.arguments import one_of
from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike
from pdefrf.base.errors import InputError, MissingDependencyError
from pdefrf.base.parallel import Comm
from pdefrf.base.status import FREE_OFFSET, REFUSALS, Status
from pdefrf.base.tables import Table
from pdefrf.files import formats
from pdefrf.model.advice import advice
from pdefrf.model.driving import driven_names, dynamics_behind, hidden_by_offset
from pdefrf.model.system import System, measured_plant_of
from pdefrf.numerics.distortion import THD_TOLERANCE
from pdefrf.results.by_output import ByOutput, by_output
from pdefrf.results.line_spectrum import LineSpectrum
from pdefrf.results.response_lines import (
    chosen_point,
    intermodulation,
    spectrum_at,
    swept,
    torus_at,
)
from pdefrf.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# Limit: the size of the printed table.
_SHOWN_OUTPUTS, _SHOWN_FREQUENCIES, _SHOWN_AMPLITUDES = 3, 4, 3


@dataclass(frozen=True, eq=False, repr=False)
class Response(Result):
    """The steady-state gains under a sin ωt, or under a forcing of the amplitude a.

    Gains map each output's name to an array of shape (amplitude, omega). They are NaN where
    there is no steady state; where only the tolerance was missed, the best value is kept.

    Attributes:
        omega, amplitude: The grid, in the order given; omega is in rad/s.
        rms_gain: rms(y) / rms(a sin ωt).
        ac_gain: The same without the mean of y.
        peak_gain: max |y| / a.
        harmonics: Along a third axis, c[0] to c[9] in y / a = c[0] + Σ Im(c[k] e^(jkωt)).
        thd: Total harmonic distortion: the rms of all harmonics above the first, over the first's.
            It is NaN where it is not resolved, and 0 where it is too faint to be.
        error: The estimated relative error of `rms_gain`.
        status: "ok" if that error is within `tol`, or else a word for the cause.
        amplitude_limit: For each frequency, the amplitude at which the response that grows from
            rest ends, as at a fold; inf if it reaches the largest amplitude.
        proved_unique: Whether the system is proved convergent. If not, each solution was only
            checked to be locally stable.
        harmonic_error, thd_error: The estimated absolute errors of `harmonics` and `thd`.
        thd_status: "ok" if that of `thd` is within `thd_tol` of it, "below-floor" if it is below
            1e-6, or else a word for the cause.
        method_used: Which method gave each point, with shape (amplitude, omega).
        free_offset: Likewise, whether the response is one of many that differ by an offset.
        other_lines, other_line_error: Like `harmonics`, the lines that are no multiples of ω.
        line_orders, tones: The (k, l) of the harmonics and then of those; and for each ω, the two
            frequencies that they multiply.
        coexists: Whether another stable steady state was found, with shape (amplitude, omega).
        searched: Whether one was looked for. Even then, one may have been missed.
        escapes: Whether a sudden start from rest was seen to keep growing, at each point.
        jumps: Past folds, how often the response has jumped on its way to each point.
    """

    system: System
    input: str
    method: str
    tol: float
    proved_unique: bool
    omega: Array
    amplitude: Array
    amplitude_limit: Array
    rms_gain: ByOutput
    peak_gain: ByOutput
    harmonics: ByOutput
    thd: ByOutput
    error: ByOutput
    status: ByOutput
    _comm: Comm | None = None
    thd_tol: float | None = None
    harmonic_error: ByOutput = field(default_factory=dict)
    thd_error: ByOutput = field(default_factory=dict)
    thd_status: ByOutput = field(default_factory=dict)
    method_used: Array = field(default_factory=lambda: np.zeros((0, 0), str))
    free_offset: Array = field(default_factory=lambda: np.zeros((0, 0), bool))
    ac_gain: ByOutput = field(default_factory=dict)
    other_lines: ByOutput = field(default_factory=dict)
    other_line_error: ByOutput = field(default_factory=dict)
    line_orders: Array = field(default_factory=lambda: np.zeros((0, 2), int))
    tones: Array = field(default_factory=lambda: np.zeros((0, 2)))
    coexists: Array = field(default_factory=lambda: np.zeros((0, 0), bool))
    searched: bool = False
    jumps: Array = field(default_factory=lambda: np.zeros((0, 0), int))
    escapes: Array = field(default_factory=lambda: np.zeros((0, 0), bool))

    @property
    def _has_two_tones(self) -> bool:
        return bool(self.line_orders[:, 1].any())

    @cached_property
    def mean(self) -> ByOutput:
        """Each output's mean, in its own unit."""
        means = [c[..., 0].real * self.amplitude[:, None] for c in self.harmonics.values()]
        return by_output(self.system, means)

    @cached_property
    def imd2(self) -> ByOutput:
        """Under two tones, the rms of the lines at ω₁ ± ω₂ over that of the two tones' own."""
        return by_output(self.system, intermodulation(self, [(1, 1), (1, -1)]))

    @cached_property
    def imd3(self) -> ByOutput:
        """Likewise for 2ω₁ ± ω₂ and ω₁ ± 2ω₂. Both are NaN where not resolved, as `thd` is."""
        return by_output(self.system, intermodulation(self, [(2, 1), (2, -1), (1, 2), (1, -2)]))

    @cached_property
    def magnitude(self) -> ByOutput:
        """The first harmonic over a: the describing function, and |G(jω)| for a linear system."""
        return by_output(self.system, [np.abs(c[..., 1]) for c in self.harmonics.values()])

    @cached_property
    def phase(self) -> ByOutput:
        """The first harmonic's phase against the sine, in radians from −π to π."""
        return by_output(self.system, [np.angle(c[..., 1]) for c in self.harmonics.values()])

    @property
    def ok(self) -> bool:
        """Whether every point of every output is "ok"."""
        return all(np.all(status == Status.OK) for status in self.status.values())

    def spectrum(self, omega: float | None = None, amplitude: float | None = None) -> LineSpectrum:
        """The lines at one point of the grid: by default the ok one with the largest distortion."""
        return spectrum_at(self, *chosen_point(self, omega, amplitude))

    def plot(
        self,
        outputs: str | Sequence[str] | None = None,
        *,
        kind: str = "bode",
        beside: "Response | None" = None,
        omega: float | None = None,
        amplitude: float | None = None,
        Hz: bool = False,
        dB: bool = True,
        deg: bool = True,
    ) -> "Figure":
        """Draw outputs side by side, by default the first four.

        Args:
            kind: "bode" for gain and phase curves by amplitude, "map" for contours over (ω, a).
                At one point, chosen as for `spectrum`: "spectrum", or "torus" for the outputs over
                the phases of two tones.
            beside: A second response whose outputs are drawn next to these, such as T beside S.
                With it, ``outputs`` may name one output of each.
        """
        from pdefrf.plots.response import plot_response
        from pdefrf.plots.spectrum import plot_spectrum, plot_torus

        if one_of("kind", kind, ("bode", "map", "spectrum", "torus")) == "spectrum":
            return plot_spectrum(self.spectrum(omega, amplitude), outputs, Hz=Hz)
        if kind == "torus":
            return plot_torus(
                self, torus_at(self, *chosen_point(self, omega, amplitude)), outputs, Hz=Hz
            )
        return plot_response(self, outputs, kind=kind, beside=beside, Hz=Hz, dB=dB, deg=deg)

    def save(self, path: PathLike) -> None:
        """Write .npz (for `pdefrf.load`), .html, .csv or .mat (MATLAB). Collective."""
        formats.save("response", self, path, self._comm)

    def to_control(self, amplitude: float, output: str | None = None) -> Any:
        """The describing function at one swept amplitude, as a control.FrequencyResponseData.

        It has all outputs, or the one named.
        """
        try:
            import control
        except ImportError as error:
            raise MissingDependencyError("to_control needs `pip install control`") from error
        row = swept("amplitude", self.amplitude, amplitude)
        names = list(self.status) if output is None else [one_of("output", output, self.status)]
        if faults := {word for name in names for word in self.status[name][row].tolist()} - {
            Status.OK
        }:
            raise InputError(
                f"at amplitude {amplitude:g} some points are marked {', '.join(sorted(faults))}"
                "; sweep only those that are ok"
            )
        omega, order = np.unique(self.omega, return_index=True)
        data = np.array([[self.harmonics[name][row, order, 1]] for name in names])
        # python-control's plots need a title. Unlike `name`, `sysname` may hold a decimal point.
        return control.FrequencyResponseData(
            data, omega, inputs=[self.input], outputs=names, sysname=f"amplitude {amplitude:g}"
        )

    def _table(self, Hz: bool = False) -> Table:
        return _response_table(self, Hz)


def uniqueness_line(proved: bool) -> str:
    if proved:
        return "Uniqueness is proved: the system is convergent."
    return "Uniqueness is not proved: only local stability was checked."


def _response_table(response: Response, Hz: bool) -> Table:
    """A few frequencies at a few amplitudes, and one line on all the rest."""
    names = list(response.status)[:_SHOWN_OUTPUTS]
    hidden = hidden_by_offset(
        response.system, response.input, response.amplitude[:, None], response.ac_gain
    )
    gains = {
        f"{'ac gain' if n in hidden else 'gain'} to {n}": (
            response.ac_gain if n in hidden else response.rms_gain
        )[n]
        for n in names
    }
    if response._has_two_tones:
        gains.update(
            {f"{n} of {names[0]}": getattr(response, n)[names[0]] for n in ("imd2", "imd3")}
        )
    rows = []
    for j in _spread(len(response.omega), _SHOWN_FREQUENCIES):
        for i in _spread(len(response.amplitude), _SHOWN_AMPLITUDES):
            words = [str(status[i, j]) for status in response.status.values()]
            rows.append(
                (
                    f"{response.omega[j] / (2 * np.pi if Hz else 1):.5g}",
                    f"{response.amplitude[i]:.4g}",
                    *(_number(table[i, j], ".4g") for table in gains.values()),
                    _number(np.max([error[i, j] for error in response.error.values()]), ".0e"),
                    next((word for word in words if word != Status.OK), Status.OK),
                )
            )
    frequency = "frequency (Hz)" if Hz else "omega (rad/s)"
    header = (frequency, "amplitude", *gains, "relative error", "status")
    is_ok = np.array(list(response.status.values())) == Status.OK
    largest = np.array(list(response.error.values()))[is_ok].max(initial=0.0)
    note = f"{is_ok.all(axis=0).sum():,} of {is_ok[0].size:,} points are ok at tol {response.tol:g}"
    note += f"; errors are at most {largest:.1e}." if is_ok.all(axis=0).any() else "."
    methods = " and ".join(dict.fromkeys(response.method_used.ravel().tolist()))
    title = f"RMS gains from {driven_names(response)}, by {methods}"
    title += f" ({len(rows)} of the points)" if len(rows) < is_ok[0].size else ""
    notes = [note, uniqueness_line(response.proved_unique)]
    if count := response.coexists.sum():
        notes.append(f"At {count:,} of the points, another stable state coexists.")
    if count := response.escapes.sum():
        notes.append(f"At {count:,} or more of the points, a sudden start from rest keeps growing.")
    elif response.searched and not response.coexists.any():
        notes.append("Sudden starts from rest found no other stable state.")
    if count := ((response.jumps > 0) & is_ok.any(axis=0)).sum():
        notes.append(f"{count:,} of the points lie beyond a jump.")
    if plant := measured_plant_of(response.system):
        notes.append(f"{plant.sentence} The errors include it; all verdicts are for the fit.")
    if hidden:
        notes.append("An ac gain leaves out the mean, whose offset would hide the response.")
    is_blurred = is_ok & (np.array(list(response.thd_status.values())) == Status.TOLERANCE)
    if count := is_blurred.any(axis=0).sum():
        share = 100 * (response.thd_tol or THD_TOLERANCE)
        notes.append(f"At {count:,} of them, an output's thd is left out: it misses {share:g} %.")
    if count := (response.free_offset & is_ok.any(axis=0)).sum():
        notes.append(f"At {count:,} of them: {FREE_OFFSET}")
    return Table(title, header, rows, "\n".join(notes))


def refusals(response: Response, Hz: bool) -> dict[Status, str]:
    """For each status other than "ok": how many points have it, where, and what to do."""
    statuses = np.array(list(response.status.values()))
    messages = {}
    dynamics = dynamics_behind(response)
    otherwise = "" if response.method == "auto" else "use the method auto"
    for word in REFUSALS:
        if not (marked := (statuses == word).any(axis=0)).any():
            continue
        j = int(marked.any(axis=0).argmax())
        place = (
            f"{response.omega[j] / (2 * np.pi):.5g} Hz"
            if Hz
            else f"omega = {response.omega[j]:.5g}"
        )
        first, limit = response.amplitude[marked[:, j]].min(), response.amplitude_limit[j]
        where = f"the surface holds up to amplitude {limit:.4g}" if 0 < limit < first else None
        cause = advice(word, dynamics, otherwise)
        if word == Status.TOLERANCE and measured_plant_of(response.system):
            cause = (
                "the plant's misfit, or harmonics beyond its data, may change the response by more "
                "than tol; raise tol, or measure more finely and further"
            )
        messages[word] = (
            f"{word} at {marked.sum():,} of {marked.size:,} points: {cause}. "
            f"At {place}, {where or f'the first is at amplitude {first:.4g}'}."
        )
    return messages


def _spread(length: int, count: int) -> list[int]:
    return np.unique(np.linspace(0, length - 1, count).round().astype(int)).tolist()


def _number(value: float, spec: str) -> str:
    return "-" if np.isnan(value) else format(value, spec)
