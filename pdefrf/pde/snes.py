"""PETSc's SNES with the user's options, on a UFL form or on steps of our own."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pdefrf.base.arrays import TINY, Array
from pdefrf.base.errors import InputError
from pdefrf.base.parallel import Comm, on_every_rank
from pdefrf.base.signals import interrupts_deferred
from pdefrf.base.threads import exclusive
from pdefrf.model.request import PetscOptions
from pdefrf.pde.stack import require_dolfinx

require_dolfinx()

from dolfinx import fem, la  # noqa: E402
from dolfinx.fem import petsc as assembly  # noqa: E402
from petsc4py import PETSc  # noqa: E402

# Limit: Newton's steps in one solve.
_MOST_NEWTON_STEPS = 30
# Limit: the workspace that MUMPS may use for pivoting, in percent above its estimate: ICNTL(14).
_MUMPS_EXTRA_WORKSPACE = 60
# Fitted, cost: the relative residual to which GMRES solves for each Newton step.
_GMRES_TOLERANCE = 1e-4
# Limit: the steps of GMRES before a restart, and in all.
_GMRES_RESTART, _MOST_GMRES_STEPS = 150, 300

_PREFIX = "pdefrf_"
_NEWTON_WITH_LU = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "bt",
    "snes_max_it": _MOST_NEWTON_STEPS,
    # The tests on the residual are off: only the size of the step says how wrong the iterate is.
    "snes_rtol": 0.0,
    "snes_atol": TINY,
    "snes_divergence_tolerance": -1,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": _MUMPS_EXTRA_WORKSPACE,
}
_WITH_GMRES = {
    "ksp_type": "gmres",
    "ksp_rtol": _GMRES_TOLERANCE,
    "ksp_gmres_restart": _GMRES_RESTART,
    "ksp_max_it": _MOST_GMRES_STEPS,
    "pc_type": "python",
}


@dataclass(frozen=True)
class MatrixFree:
    """A Jacobian that is applied and never assembled, for many densely coupled fields.

    Attributes:
        action: The linear form of the Jacobian times the Function ``direction``.
        precondition: An approximate inverse, on this rank's own entries. Collective.
    """

    action: Any
    direction: Any
    precondition: Callable[[Array], Array]


class _Shell:
    """The context of PETSc's "python" matrix (`mult`) and preconditioner (`apply`)."""

    def __init__(self, jacobian: MatrixFree, bcs: Sequence[Any]) -> None:
        self._jacobian = jacobian
        owned = [dofs[:count] for dofs, count in (bc.dof_indices() for bc in bcs)]
        self._held = np.concatenate([np.zeros(0, dtype=int), *owned])

    def mult(self, _: Any, x: Any, product: Any) -> None:
        direction = self._jacobian.direction.x
        direction.array[: x.local_size] = x.array_r
        direction.array[self._held] = 0.0
        direction.scatter_forward()
        assembled = fem.assemble_vector(self._jacobian.action)
        assembled.scatter_reverse(la.InsertMode.add)
        assembled.array[self._held] = x.array_r[self._held]
        product.array_w[:] = assembled.array[: x.local_size]

    def apply(self, _: Any, x: Any, solution: Any) -> None:
        solution.array_w[:] = self._jacobian.precondition(x.array_r)


@contextmanager
def factorised(form: Any, bcs: Sequence[Any]) -> Iterator[Callable[[Array], Array]]:
    """The inverse of a bilinear form's matrix, on this rank's own entries. Collective."""
    with ExitStack() as stack:
        matrix = assembly.assemble_matrix(form, bcs=bcs)
        matrix.assemble()
        lu, (x, b) = PETSc.PC().create(matrix.comm), matrix.createVecs()
        for petsc_object in (matrix, lu, x, b):
            stack.callback(petsc_object.destroy)
        lu.setOperators(matrix)
        lu.setType("lu")
        lu.setFactorSolverType("mumps")
        lu.setFactorSetUpSolverType()
        lu.getFactorMatrix().setMumpsIcntl(14, _MUMPS_EXTRA_WORKSPACE)

        def inverse(right: Array) -> Array:
            b.array_w[:] = right
            lu.apply(b, x)
            return x.array_r.copy()

        yield inverse


@contextmanager
def configured_snes(comm: Comm, options: PetscOptions) -> Iterator[Any]:
    """A SNES whose options stay set until it is destroyed: MUMPS reads some of them late."""
    database = PETSc.Options(_PREFIX)
    snes = PETSc.SNES().create(comm)
    snes.setOptionsPrefix(_PREFIX)
    try:
        for name, value in options.items():
            database[name.lstrip("-")] = value
        try:
            snes.setFromOptions()
        except PETSc.Error as error:
            cause = str(error).strip().splitlines()[-1].removeprefix("[0] ")
            raise InputError(f"petsc_options: {cause}") from None
        yield snes
    finally:
        snes.destroy()
        for name in options:
            del database[name.lstrip("-")]


@contextmanager
def _interruptible(comm: Comm | None) -> Iterator[list[BaseException]]:
    """Keeps Ctrl-C out of PETSc's callbacks, where it would become a PETSc.Error. Collective.

    The solve must end at its next step once the list has an entry on any rank. All then raise it.
    """
    with interrupts_deferred() as interrupts:
        yield interrupts

        def raise_own() -> None:
            if interrupts:
                raise interrupts[0]

        on_every_rank(comm, raise_own)


@exclusive()
def newton(
    residual: Any,
    jacobian: Any,
    unknown: Any,
    bcs: Sequence[Any],
    step_tolerance: float,
    options: PetscOptions,
    patience: int | None = None,
) -> bool:
    """Solve for the Function ``unknown`` in place, with line search and LU. Collective.

    A `MatrixFree` Jacobian takes GMRES instead. The start must satisfy the boundary conditions.
    Returns whether SNES converged.

    Args:
        patience: If given, the solve fails once so many steps have not halved the residual.
    """

    def take(x: Any) -> None:
        x.copy(unknown.x.petsc_vec)
        unknown.x.scatter_forward()

    def assemble_residual(_: Any, x: Any, b: Any) -> None:
        take(x)
        with b.localForm() as local:
            local.set(0.0)
        assembly.assemble_vector(b, residual)
        b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        assembly.set_bc(b, bcs, x0=x, alpha=-1.0)

    def assemble_jacobian(_: Any, x: Any, matrix: Any, __: Any) -> None:
        take(x)
        if shell is None:
            matrix.zeroEntries()
            assembly.assemble_matrix(matrix, jacobian, bcs=bcs)
            matrix.assemble()

    norms: list[float] = []

    def stop_if_stalled(snes: Any, _: int, norm: float) -> None:
        norms.append(norm)
        has_stalled = patience and len(norms) > patience and norm > norms[-1 - patience] / 2
        if has_stalled and snes.getConvergedReason() == snes.ConvergedReason.ITERATING:
            snes.setConvergedReason(snes.ConvergedReason.DIVERGED_LOCAL_MIN)
        if comm.allreduce(len(interrupts)):
            snes.setConvergedReason(snes.ConvergedReason.DIVERGED_MAX_IT)

    comm = unknown.function_space.mesh.comm
    shell = _Shell(jacobian, bcs) if isinstance(jacobian, MatrixFree) else None
    linear_solver = _WITH_GMRES if shell else {}
    settings = {**_NEWTON_WITH_LU, **linear_solver, "snes_stol": step_tolerance, **options}
    with _interruptible(comm) as interrupts, ExitStack() as stack:
        x, b = unknown.x.petsc_vec.copy(), unknown.x.petsc_vec.duplicate()
        if shell is None:
            matrix = assembly.create_matrix(jacobian)
        else:
            matrix = PETSc.Mat().createPython((x.sizes, x.sizes), shell, comm)
        for petsc_object in (x, b, matrix):
            stack.callback(petsc_object.destroy)
        snes = stack.enter_context(configured_snes(comm, settings))
        snes.setFunction(assemble_residual, b)
        snes.setJacobian(assemble_jacobian, matrix)
        snes.setMonitor(stop_if_stalled)
        if shell and (preconditioner := snes.getKSP().getPC()).getType() == "python":
            preconditioner.setPythonContext(shell)
        snes.solve(None, x)
        take(x)
        return bool(snes.getConvergedReason() > 0)


class Stepper(Protocol):
    """An iteration that keeps its own unknowns and their scaled residual up to date."""

    z: Array
    residual: Array

    @property
    def finished(self) -> bool: ...

    def step(self) -> None: ...


class _StepContext:
    """The context of a "python" SNES, which calls `step` for an update and subtracts it from x."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper

    def step(self, snes: Any, x: Any, residual: Any, update: Any) -> None:
        self._stepper.step()
        np.subtract(x.array_r, self._stepper.z.ravel(), out=update.array)


@exclusive()
def run_steps(stepper: Stepper, options: PetscOptions) -> None:
    """Iterate under SNES on this rank, so that its monitors and its limit on steps apply."""
    if stepper.finished:
        return

    def give_residual(_: Any, x: Any, b: Any) -> None:
        b.array[:] = stepper.residual.ravel()

    def has_converged(snes: Any, step: int, _: Any) -> int:
        if stepper.finished or interrupts:
            return snes.ConvergedReason.CONVERGED_FNORM_ABS
        return snes.ConvergedReason.ITERATING

    with _interruptible(None) as interrupts, ExitStack() as stack:
        x = PETSc.Vec().createWithArray(stepper.z.flatten(), comm=PETSc.COMM_SELF)
        b = x.duplicate()
        stack.callback(x.destroy)
        stack.callback(b.destroy)
        snes = stack.enter_context(configured_snes(PETSc.COMM_SELF, options))
        snes.setType("python")
        snes.setPythonContext(_StepContext(stepper))
        snes.setFunction(give_residual, b)
        snes.setConvergenceTest(has_converged)
        snes.getLineSearch().setType("none")
        snes.solve(None, x)
