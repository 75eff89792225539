"""np.where without a jump, when its two branches meet at the switch.

A kink is solved to a higher order than a jump, and its slope is bounded, as a certificate needs.
"""

import sympy

from pdefrf.base.arrays import EPSILON
from pdefrf.base.errors import InputError
from pdefrf.model.functions import call
from pdefrf.model.parser import parse
from pdefrf.model.text import text_of

# Fitted: two branches meet if they differ by this fraction of their constant term. A step so small
# is dropped from the model.
_MEETING_TOLERANCE = 4 * EPSILON

_EXCESS = sympy.Dummy("excess")


class Parameter(sympy.Symbol):
    """A symbol that stays constant in time."""


def joined(gap: sympy.Expr, above: sympy.Expr, below: sympy.Expr) -> sympy.Expr | None:
    """`above` where gap > 0 and `below` elsewhere, or None unless they are seen to meet."""
    for term in sympy.Add.make_args(gap):
        factor, size = term.as_coeff_Mul()
        is_fixed = all(isinstance(s, Parameter) for s in (gap - term).free_symbols)
        if type(size).__name__ == "abs" and is_fixed:
            outside, inside = (above, below) if factor > 0 else (below, above)
            return _across_band(size.args[0], (term - gap) / factor, outside, inside)
    # The branch that is kept whole is evaluated on both sides, so it should be the plainer one.
    if sympy.count_ops(below) > sympy.count_ops(above):
        gap, above, below = -gap, below, above
    change = _beyond(gap, above - below)
    return None if change is None else below + change.xreplace({_EXCESS: call("max", gap, 0)})


def _across_band(
    x: sympy.Expr, width: sympy.Expr, outside: sympy.Expr, inside: sympy.Expr
) -> sympy.Expr | None:
    """`outside` where |x| > width and `inside` elsewhere, written with a dead zone; or None."""
    # A model refuses a dead zone of negative width.
    if width.is_negative:
        return None
    upper, lower = (
        _beyond(
            x - side * width,
            (outside - inside).xreplace({call("sign", x): side, call("abs", x): side * x}),
        )
        for side in (sympy.S.One, -sympy.S.One)
    )
    if upper is None or lower is None:
        return None
    excess = call("deadzone", x, width)
    if upper == lower:
        return inside + upper.xreplace({_EXCESS: excess})
    above, below = call("max", excess, 0), call("min", excess, 0)
    return inside + upper.xreplace({_EXCESS: above}) + lower.xreplace({_EXCESS: below})


def _beyond(gap: sympy.Expr, change: sympy.Expr) -> sympy.Expr | None:
    """`change` as a function of _EXCESS = gap, or None unless it is zero at gap = 0."""
    for term in sympy.Add.make_args(gap):
        factor, variable = term.as_coeff_Mul()
        rest = gap - term
        if variable.is_Symbol and not rest.has(variable):
            at_switch = _substituted(change, variable, -rest / factor)
            rounding = _MEETING_TOLERANCE * abs(change.as_coeff_Add()[0])
            if at_switch is not None and at_switch.is_Number and abs(at_switch) <= rounding:
                return _substituted(change - at_switch, variable, (_EXCESS - rest) / factor)
    return None


def _substituted(
    expression: sympy.Expr, variable: sympy.Symbol, value: sympy.Expr
) -> sympy.Expr | None:
    """Substitute by parsing the text again, since the parser evaluates functions of numbers."""
    names = {str(symbol): symbol for symbol in expression.free_symbols}
    try:
        return parse(text_of(expression), {**names, str(variable): value})
    except InputError:
        return None
