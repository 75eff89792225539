"""The two signals by which a mode is measured: the user's, or the states that lead it."""

from collections.abc import Sequence

from pdefrf.base.arrays import Array
from pdefrf.base.errors import InputError, SolveError, located
from pdefrf.base.status import Status
from pdefrf.model.signals import Signals, signals_named
from pdefrf.model.system import System
from pdefrf.pde.modes.spectrum import LinearMode

# Limit: only a bound for the check of the argument. The model's own count is checked later.
HIGHEST_MODE = 10**6


def read_masters(system: System, master: object) -> Signals | None:
    if master is None:
        return None
    names = [name.strip() for name in master.split(",")] if isinstance(master, str) else master
    if not isinstance(names, Sequence) or len(names) != 2 or names[0] == names[1]:
        raise InputError(f"master must name two different states, as in x,v; not {master!r:.60}")
    with located("master"):
        return signals_named(system, names)


def masters_of(system: System, linear: LinearMode, chosen: Signals | None, rest: Array) -> Signals:
    """The chosen ones if the linear mode turns in their plane, and by default the best states."""
    best = Signals.of_states(system.states, linear.best_masters)
    if chosen is None or linear.is_graph_over(chosen.jacobian(rest)[:, : len(linear.shape)]):
        return chosen or best
    raise SolveError(
        f"not-a-graph: the mode is not a graph over ({', '.join(chosen.names)}), since in the "
        f"linear mode these states stand still or move in phase; try ({', '.join(best.names)}). "
        "The amplitude reached is 0",
        Status.NOT_A_GRAPH,
    )
