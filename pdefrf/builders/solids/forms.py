"""Checks on a user's energy, mass and supports, and private copies of what they refer to."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch

from pdefrf.base.errors import InputError, located

_RANKS = ("a functional", "a linear form", "a bilinear form")


def checked_unknown(u: Any) -> Any:
    """A new Function in the space of the user's, which is never written to."""
    if not isinstance(u, fem.Function):
        raise InputError(f"u: expected a dolfinx.fem.Function, not {type(u).__name__}")
    if u.x.array.dtype != np.float64:
        raise InputError(f"u: its numbers must be real doubles, not {u.x.array.dtype}")
    if len(u.function_space.component()):
        raise InputError("u: it is a part of another Function; give the whole one")
    return fem.Function(u.function_space)


def energy_forms(u: Any, own: Any, energy: Any) -> tuple[Any, Any]:
    """The internal force and the tangent stiffness: the energy's first two derivatives."""
    with located("energy"):
        _require_rank(energy, 0, u)
        if u not in energy.coefficients():
            raise InputError("it does not depend on u; write it in that very Function")
        space = u.function_space
        force = ufl.derivative(_frozen(energy, {u: own}), own, ufl.TestFunction(space))
        tangent = expand_derivatives(ufl.derivative(force, own, ufl.TrialFunction(space)))
        if tangent.empty():
            raise InputError("it is linear in u, so the structure has no stiffness")
        return _compiled(force), _compiled(tangent)


def constant_form(form: Any, rank: int, u: Any) -> Any:
    """A compiled linear or bilinear form on the space of u that does not depend on u."""
    _require_rank(form, rank, u)
    if u in form.coefficients():
        raise InputError("it must not depend on u; write it in test and trial functions")
    return _compiled(form)


def checked_supports(bcs: Any, u: Any) -> list[Any]:
    supports = list(bcs) if isinstance(bcs, Iterable) else [] if bcs is None else [bcs]
    for support in supports:
        if not isinstance(support, fem.DirichletBC):
            raise InputError(
                f"bcs: expected results of dolfinx.fem.dirichletbc, not {type(support).__name__}"
            )
        space = getattr(support.function_space, "_cpp_object", support.function_space)
        if not u.function_space._cpp_object.contains(space):
            raise InputError("bcs: one of them is on another function space than u")
    return supports


def _require_rank(form: Any, rank: int, u: Any) -> None:
    if not isinstance(form, ufl.Form):
        hint = ""
        if isinstance(form, ufl.core.expr.Expr):
            hint = "; multiply it by a measure, such as ufl.dx"
        elif isinstance(form, fem.Form):
            hint = "; give it as it was before dolfinx.fem.form compiled it"
        raise InputError(f"expected {_RANKS[rank]} in UFL, not {type(form).__name__}{hint}")
    if (found := len(form.arguments())) != rank:
        wanted = ("u alone", "a test function", "a trial and a test function")[rank]
        raise InputError(
            f"expected {_RANKS[rank]}, written in {wanted}, but this is {_RANKS[min(found, 2)]}"
        )
    if any(argument.ufl_function_space() != u.function_space for argument in form.arguments()):
        raise InputError("its test and trial functions must be in the function space of u")


def _frozen(form: Any, replaced: dict[Any, Any]) -> Any:
    """With copies of its Functions and Constants, so that later changes do not reach it."""
    copies = {f: f.copy() for f in form.coefficients() if isinstance(f, fem.Function)}
    copies |= {c: fem.Constant(c.ufl_domain(), c.value.copy()) for c in form.constants()}
    return ufl.replace(form, copies | replaced)


def _compiled(form: Any) -> Any:
    try:
        return fem.form(form)
    except (ArityMismatch, ValueError) as error:
        raise InputError(f"DOLFINx cannot compile it: {error!s:.200}") from error
