"""The bifurcations of a smooth model's branch by AUTO-07p, from the reference's first orbit."""

import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import sympy

from benchmarks.duffing_branch import compile_auto
from benchmarks.survey.branches import SPAN, Found
from benchmarks.survey.families import FAMILIES
from benchmarks.survey.flow import with_derivatives
from benchmarks.survey.models import Model

KINDS = {5: "fold", 6: "branch-point", 7: "flip", 8: "neimark-sacker"}
# The parameters are ω, the amplitude, and from this index on the model's own.
FIRST_PARAMETER = 20

# An oscillator in the last two states supplies the sine.
SOURCE = """
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  integer :: ndim, icp(*), ijac
  double precision :: u(ndim), par(*), f(ndim), dfdu(*), dfdp(*), pull
  pull = par(1)*(1 - u(ndim - 1)**2 - u(ndim)**2)
  f(ndim - 1) = pull*u(ndim - 1) + par(1)*u(ndim)
  f(ndim) = pull*u(ndim) - par(1)*u(ndim - 1)
{rates}
end subroutine
""" + "".join(f"subroutine {name}\nend\n" for name in ("stpnt", "bcnd", "icnd", "fopt", "pvls"))

CONSTANTS = """
NDIM={size}, IPS=2, IRS=0, ILP=1, ICP=[1, 11], NTST=60, NCOL=4, IAD=3, ISP=2, ISW=1, NPAR=36
NMX=8000, NPR=8000, MXBF=0, IID=0, ITMX=8, ITNW=7, NWTN=3, JAC=0, dat='start'
EPSL=1e-8, EPSU=1e-8, EPSS=1e-6, DS=-1e-3, DSMIN=1e-8, DSMAX=0.01, IADS=1
THL={{11: 0.0}}, UZSTOP={{1: {last}}}, PAR={parameters}
"""


@cache
def _program(kind: str) -> tempfile.TemporaryDirectory:
    family, folder = FAMILIES[kind], tempfile.TemporaryDirectory()
    names = {
        **{name: f"u({i})" for i, name in enumerate(family.equations, 1)},
        **{name: f"par({i})" for i, name in enumerate(family.parameters, FIRST_PARAMETER)},
        "u": "(par(2)*u(ndim - 1))",
    }
    rates = with_derivatives(kind)[:, 0].xreplace(
        {sympy.Symbol(name): sympy.Symbol(text) for name, text in names.items()}
    )
    lines = [sympy.fcode(f, f"f({i})", source_format="free") for i, f in enumerate(rates, 1)]
    compile_auto(Path(folder.name), SOURCE.format(rates="\n".join(lines)))
    return folder


def by_auto(model: Model, start: np.ndarray) -> list[Found] | None:
    """None if AUTO does not get from one end to the other."""
    folder, (first, last) = Path(_program(model.kind).name), model.omega * np.array(SPAN)
    angles = np.linspace(0, 2 * np.pi, len(start) + 1)
    orbit = np.c_[angles / first, np.vstack([start, start[0]]), np.sin(angles), np.cos(angles)]
    np.savetxt(folder / "start.dat", orbit)
    own = dict(enumerate(model.parameters.values(), FIRST_PARAMETER))
    parameters = {1: float(first), 2: model.amplitude, **own}
    subprocess.run(
        [folder / "model"],
        input=CONSTANTS.format(size=start.shape[1] + 2, last=last, parameters=parameters),
        cwd=folder,
        env={**os.environ, "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    lines = [line.split() for line in (folder / "fort.7").read_text().splitlines()]
    rows = [(int(line[2]), float(line[4])) for line in lines if line and line[0] != "0"]
    if not rows or abs(rows[-1][1] / last - 1) > 1e-3:
        return None
    return [Found(KINDS[kind], omega) for kind, omega in rows if kind in KINDS]
