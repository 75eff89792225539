"""Every Jacobian that a system can have: A + Σ s b cᵀ, with each slope s in a known range."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from pdefrf.base.arrays import EPSILON, Array
from pdefrf.certificates.slopes import Summand, slope_bounds
from pdefrf.model.delays import Delays
from pdefrf.model.dynamics import Dynamics
from pdefrf.model.functions import switches
from pdefrf.model.symbolic_split import SymbolicSplit

# Fitted: vectors are parallel if they agree to this in each entry, after scaling. Parallel ones
# share a channel, which proves more.
_PARALLEL_TOLERANCE = 8 * EPSILON
# Limit: the characters in a channel's label, and the terms that one argument in it spells out.
_LONGEST_LABEL, _MOST_LABEL_TERMS = 70, 3


@dataclass(frozen=True, eq=False)
class Channel:
    """One scalar nonlinearity: it reads c·x, drives along b, and has a slope from low to high."""

    b: Array
    c: Array
    low: float
    high: float
    summands: tuple[Summand, ...]


@dataclass(frozen=True, eq=False)
class Inclusion:
    """The matrices A + Σ s b cᵀ over all channels.

    Attributes:
        forms: For each variable of the summands, its coefficients as a linear form in (x, u).
        delays: The states whose rows of A stand for delays.
    """

    A: Array
    channels: tuple[Channel, ...]
    forms: tuple[Array, ...] = ()
    delays: Delays | None = None

    def stages(self) -> list["Inclusion"]:
        """The groups of states that feed back on each other, with the channels inside each.

        A series of convergent stages is convergent if what links them is continuous.
        """
        if any(_jumps(summand) for channel in self.channels for summand in channel.summands):
            return [self]
        links = self.A != 0
        for channel in self.channels:
            links[np.ix_(channel.b != 0, channel.c != 0)] = True
        count, group = connected_components(links, connection="strong")
        return [self._part(group == index) for index in range(count)]

    def label(self, channel: Channel, names: list[str]) -> str:
        """A channel's nonlinearity, for people, given the names of the states and the inputs."""
        total = sympy.S.Zero
        for weight, expression, arguments, _ in channel.summands:
            texts = {z: _form_text(factor * self.forms[i], names) for z, i, factor in arguments}
            term = expression.xreplace({z: sympy.Symbol(text) for z, text in texts.items()})
            term = term.replace(lambda node: type(node).__name__ == "power", _as_pow)
            total += (int(weight) if weight.is_integer() else sympy.Float(weight, 4)) * term
        text = sympy.sstr(total, full_prec=False).replace("**", "^")
        for form in {str(symbol) for symbol in total.free_symbols if str(symbol)[0] == "("}:
            text = text.replace(f"({form},", f"{form[:-1]},").replace(f"({form})", form)
        return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}..."

    def _part(self, states: Array) -> "Inclusion":
        inside = [
            replace(channel, b=channel.b[states], c=channel.c[states])
            for channel in self.channels
            if channel.b[states].any() and channel.c[states].any()
        ]
        # A delay that is in no loop has no dynamics that could be unstable.
        delays = self.delays.among(states) if self.delays and states.sum() > 1 else None
        return Inclusion(self.A[np.ix_(states, states)], tuple(inside), self.forms, delays)


def inclusion_of(dynamics: Dynamics) -> Inclusion:
    """The inclusion with as few channels as possible: fewer and joint bounds prove more."""
    dynamics.refuse_elements("a certificate", delays=False)
    columns, forms, rows = _Directions(), _Directions(), _Directions()
    sums: dict[tuple[int, frozenset[int]], list[Summand]] = {}
    nonlinearity, n = dynamics.rates.pointwise, dynamics.size
    parameters = dict(zip(nonlinearity.formulas.parameters, nonlinearity.parameters, strict=True))
    for column, expression, arguments in _terms(dynamics):
        if any(form[:n].any() for form in arguments.values()):
            index, weight = columns.find(column)
            summand = Summand(
                weight,
                expression,
                tuple((z, *forms.find(form)) for z, form in arguments.items()),
                tuple((p, value) for p, value in parameters.items() if expression.has(p)),
            )
            sums.setdefault((index, summand.variables), []).append(summand)

    channels: dict[tuple[int, int], Channel] = {}
    for (index, variables), summands in sums.items():
        for variable in sorted(v for v in variables if forms.known[v][:n].any()):
            row, factor = rows.find(forms.known[variable][:n])
            low, high = np.sort(factor * np.array(slope_bounds(tuple(summands), variable)))
            blank = Channel(columns.known[index], rows.known[row], 0.0, 0.0, ())
            old = channels.get((index, row), blank)
            joined = tuple(dict.fromkeys((*old.summands, *summands)))
            channels[index, row] = replace(
                old, low=float(old.low + low), high=float(old.high + high), summands=joined
            )
    A = dynamics.plant.state_space.A
    return Inclusion(A, tuple(channels.values()), tuple(forms.known), dynamics.rates.delays)


class _Directions:
    """Vectors, each kept once however it is scaled."""

    def __init__(self) -> None:
        self.known: list[Array] = []
        self._by_support: dict[bytes, list[int]] = {}

    def find(self, vector: Array) -> tuple[int, float]:
        """The index of a known vector, and the factor that makes it this one."""
        candidates = self._by_support.setdefault((vector != 0).tobytes(), [])
        pivot = np.abs(vector).argmax()
        for index in candidates:
            factor = vector[pivot] / self.known[index][pivot] if vector[pivot] else 1.0
            gap = np.abs(factor * self.known[index] - vector)
            if np.all(gap <= _PARALLEL_TOLERANCE * np.abs(vector)):
                return index, float(factor)
        candidates.append(len(self.known))
        self.known.append(vector)
        return candidates[-1], 1.0


def _terms(dynamics: Dynamics) -> Iterator[tuple[Array, sympy.Expr, dict[sympy.Symbol, Array]]]:
    """Each nonlinear term's column of E, its expression, and its arguments as forms in (x, u)."""
    _, _, E, C, D = dynamics.plant.state_space
    nonlinearity = dynamics.rates.pointwise
    formulas = nonlinearity.formulas
    forms = dict(zip(formulas.arguments, np.hstack([C, D]), strict=True))
    for index in np.flatnonzero(dynamics.rates.active):
        expression = formulas.expressions[index]
        free = expression.free_symbols
        arguments = {z: form for z, form in forms.items() if z in free}
        if len(arguments) > 1:
            # With many nonlinearities the model's split takes g(x - y) as a function of x and y.
            # Splitting the term on its own recovers the single argument, and so a single channel.
            own = _own_split(expression, tuple(arguments), formulas.parameters)
            inner = own.formulas
            if len(inner.arguments) < len(arguments) and len(inner.expressions) == 1:
                _, matrices = own.matrices(nonlinearity.parameters)
                combined = matrices.C @ np.array(list(arguments.values()))
                arguments = dict(zip(inner.arguments, combined, strict=True))
                yield E[:, index] * matrices.E[0, 0], inner.expressions[0], arguments
                continue
        yield E[:, index], expression, arguments


@lru_cache(maxsize=256)
def _own_split(
    expression: sympy.Expr,
    arguments: tuple[sympy.Symbol, ...],
    parameters: tuple[sympy.Symbol, ...],
) -> SymbolicSplit:
    return SymbolicSplit([expression], arguments, (), parameters)


def _jumps(summand: Summand) -> bool:
    return bool(switches(summand.expression, {z for z, _, _ in summand.arguments}))


def _as_pow(node: sympy.Expr) -> sympy.Expr:
    base, exponent = node.args
    return base ** (
        int(exponent) if exponent.is_Float and float(exponent).is_integer() else exponent
    )


def _form_text(form: Array, names: list[str]) -> str:
    used = sorted(np.flatnonzero(form), key=lambda index: form[index] < 0)
    terms = [
        {1: "", -1: "-"}.get(form[index], f"{form[index]:.4g}*") + names[index] for index in used
    ]
    shown = terms if len(terms) <= _MOST_LABEL_TERMS else [terms[0], "..."]
    text = " + ".join(shown).replace("+ -", "- ") or "0"
    return text if text.isidentifier() else f"({text})"
