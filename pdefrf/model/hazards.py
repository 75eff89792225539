"""The operations in a model that can leave it without a value, for messages."""

import sympy

from pdefrf.model.split import Split

# Functions that are undefined somewhere, or overflow for moderate arguments.
_FUNCTIONS = {"cosh", "exp", "log", "sinh", "sqrt", "tan"}


def hazards(*splits: Split) -> str:
    """Such as "the arguments of log and sqrt"; empty if there are none."""
    forces = [force for split in splits for force in split.pointwise.formulas.expressions]
    found = {_hazard(node) for force in forces for node in sympy.preorder_traversal(force)}
    if not (names := sorted(found - {""})):
        return ""
    return f"the arguments of {' and '.join(filter(None, [', '.join(names[:-1]), names[-1]]))}"


def _hazard(node: sympy.Expr) -> str:
    name = type(node).__name__
    if not any(isinstance(symbol, sympy.Dummy) for symbol in node.free_symbols):
        return ""
    if name in ("Pow", "power"):
        exponent = node.args[1]
        if exponent.is_Number and float(exponent).is_integer():
            return "divisions" if exponent.is_negative else ""
        return "powers"
    return name if name in _FUNCTIONS else ""
