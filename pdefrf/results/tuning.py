"""The result of tuning."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pdefrf.base.arrays import Array
from pdefrf.base.atomic import PathLike
from pdefrf.base.parallel import Comm
from pdefrf.base.tables import Table
from pdefrf.files import formats
from pdefrf.model.measured import FOR_THE_FIT
from pdefrf.model.system import System, measured_plant_of
from pdefrf.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pdefrf.tuning.measure import Measure
    from pdefrf.tuning.term import Term


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Result):
    """The best parameters found. They keep the limits, as a second method has confirmed.

    Attributes:
        system, start: The tuned system, and the one that was given.
        objective, bounds, margin, tol: As asked for; margin is False if no proof was asked for.
        limits: Each limited measure's highest value, as a number.
        before, after: Each measure of the two systems. ``before`` is empty if one has no value.
        confirmed, confirmed_by: Each measure of the tuned system by another method, and its name.
        margin_reached: The certificate's margin for the tuned system; None if none was asked for.
        converged: Whether the optimiser met its own test of an optimum. If not, it stopped making
            progress, as at a kink or where the measures cease to have a value.
        trials, failed_trials: The number of evaluations, and of those that gave no value.
    """

    system: System
    start: System
    objective: "Measure"
    bounds: Mapping[str, tuple[float, float]]
    limits: Mapping["Measure", float]
    margin: float
    tol: float
    before: Mapping["Measure", float]
    after: Mapping["Measure", float]
    confirmed: Mapping["Measure", float]
    confirmed_by: str
    margin_reached: float | None
    converged: bool
    trials: int
    failed_trials: int
    _gains: tuple[Mapping["Term", Array], Mapping["Term", Array]]
    _comm: Comm | None

    @property
    def parameters(self) -> dict[str, float]:
        """The tuned values."""
        return {name: self.system.parameters[name] for name in self.bounds}

    @property
    def value(self) -> float:
        """The objective at the optimum."""
        return self.after[self.objective]

    def plot(self, *, Hz: bool = False, dB: bool = True) -> "Figure":
        """The gains behind each measure, before and after."""
        from pdefrf.plots.tuning import plot_tuning

        return plot_tuning(self, Hz, dB)

    def save(self, path: PathLike) -> None:
        """Write .toml (the tuned model), .npz (for `pdefrf.load`) or .html. Collective."""
        formats.save("tuning", self, path, self._comm)

    def _table(self, Hz: bool = False) -> Table:
        rows = []
        for name, value in self.parameters.items():
            low, high = self.bounds[name]
            allowed = f"{low:g} to {high:g}" + (" (at the bound)" if value in (low, high) else "")
            rows.append((name, f"{self.start.parameters[name]:.5g}", f"{value:.5g}", "", allowed))
        for measure, value in self.after.items():
            roles = ["minimised"] if measure is self.objective else []
            roles += [f"at most {self.limits[measure]:.5g}"] if measure in self.limits else []
            before = f"{self.before[measure]:.5g}" if self.before else "-"
            numbers = (before, f"{value:.5g}", f"{self.confirmed[measure]:.5g}")
            rows.append((measure.name, *numbers, ", ".join(roles)))
        header = ("", "before", "after", f"by {self.confirmed_by}", "asked for")
        note = self._note() + (f" {FOR_THE_FIT}" if measured_plant_of(self.start) else "")
        return Table(f"Tuned in {self.trials} trials", header, rows, note)

    def _note(self) -> str:
        if self.margin_reached is not None:
            note = (
                f"Convergence is proved, with the margin {self.margin_reached:.3g} "
                f"(at least {self.margin:g})."
            )
        else:
            note = "No proof of convergence was asked for: other steady states may exist."
        if not self.converged:
            note += "\nThe optimiser stopped without converging; another start may do better."
        if self.failed_trials:
            note += (
                f"\nThe measures had no value at {self.failed_trials} of the trials; "
                "better parameters may lie beyond those."
            )
        return note
