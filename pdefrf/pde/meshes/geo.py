"""Gmsh's .geo files, as plain geometry.

A .geo file is a program, which can run shell commands and read or write files. Gmsh gets a copy
in which every word but those of geometry has a prefix, so that it can only be a variable. A short
file can also ask for 10¹² triangles, or crash Gmsh, so the copy is meshed in a process of its own.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

from pdefrf.base.errors import InputError
from pdefrf.base.text_files import read_text
from pdefrf.pde.stack import require_gmsh

# Limit: the size of a file, and the processor time and memory in which it must be meshed. They
# allow some 500,000 triangles, far more than the solver takes.
MAX_BYTES, MAX_SECONDS, MAX_MEMORY = 2_000_000, 20, 2_000_000_000

_PREFIX = "user_"
_WORDS = {
    "shapes": "Point Line Curve Circle Ellipse Spline BSpline Bezier Loop Wire Plane Ruled Surface "
    "Disk Rectangle Physical In Boundary CombinedBoundary PointsOf SetFactory",
    "changes": "Rotate Translate Dilate Symmetry Affine Duplicata Extrude Layers Delete Recursive "
    "Coherence BooleanUnion BooleanDifference BooleanIntersection BooleanFragments",
    "meshing": "Mesh RefineMesh SetOrder MeshSize Characteristic Length Transfinite Using "
    "Progression Bump Left Right Alternate Periodic Compound Reverse ReverseMesh Recombine "
    "Smoother MeshAlgorithm MeshSizeFromBoundary",
    "sizes": "Background Field Attractor Ball Box Constant Distance MathEval Threshold",
    "numbers": "Pi Sin Cos Tan Asin Acos Atan Atan2 Sinh Cosh Tanh Exp Log Log10 Sqrt Abs Fabs "
    "Floor Ceil Round Fmod Modulo Hypot Min Max newp newl newc newll newcl news newreg newf",
    "parameters": "DefineConstant DefineNumber Name Label Step Choices",
}
_GEOMETRY = frozenset(" ".join(_WORDS.values()).split())
_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|/\*.*?(?:\*/|\Z))
      | "(?P<text>[^"\n]{0,500})"
      | (?P<kept>(?:(?:Mesh|Geometry)|(?<=\]))\.[A-Za-z]\w*|[\d.]+(?:[eE][-+]?\d+)?)
      | (?P<word>[A-Za-z_]\w*)(?P<assigned>(?=\s*+(?:\[\s*+\]\s*+|\(\s*+\)\s*+)?=))?
      | (?P<sign>[\s(){}\[\],;:=+*/^%#<>?!&|-])
      | .""",
    re.DOTALL | re.ASCII | re.VERBOSE,
)
_ADVICE = "mesh the file with `gmsh -2 -order 3` and pass the .msh file"


def mesh_geometry(path: Path, msh: Path) -> None:
    """Write the mesh of a .geo file. The folder of ``msh`` must be an empty one of our own."""
    geo = msh.with_suffix(".geo")
    geo.write_text(plain_geometry(read_text(path, MAX_BYTES)), encoding="ascii")
    require_gmsh()
    worker = Path(__file__).with_name("geo_worker.py")
    done = subprocess.run(
        [sys.executable, "-P", worker, geo, msh, str(MAX_SECONDS), str(MAX_MEMORY)],
        env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode == 0:
        return
    if done.returncode == 1 and (lines := (done.stdout or done.stderr).strip().splitlines()):
        cause = lines[-1].replace(str(geo), path.name).replace(_PREFIX, "")
        raise InputError(f"Gmsh cannot read the file: {cause:.300}")
    raise InputError(
        f"Gmsh crashed, or passed the limit of {MAX_SECONDS} s or {MAX_MEMORY:,} bytes; check the "
        f"mesh sizes, or {_ADVICE}"
    )


def plain_geometry(text: str) -> str:
    """The copy for Gmsh, with the same lines."""
    tokens = list(_TOKEN.finditer(re.sub("[\u00a0\u202f\u2009]", " ", text).replace("−", "-")))
    variables = {token["word"] for token in tokens if token["assigned"] is not None}
    parts = []
    for token in tokens:
        word = token["word"]
        if token["comment"]:
            parts.append(" " + "\n" * token[0].count("\n"))
        elif token["text"] is not None:
            parts.append('"' + re.sub(r"[^\w .,+*/^()-]", _code, token["text"], flags=re.A) + '"')
        elif token["sign"]:
            parts.append(token[0])
        # The spaces make Gmsh split the text where it was split here.
        elif token["kept"] or word in _GEOMETRY:
            parts.append(f" {token[0]} ")
        # Gmsh's commands begin with a capital. Any other unknown word is left for it to report.
        elif word and (word in variables or not word[0].isupper()):
            parts.append(f" {_PREFIX}{word} ")
        else:
            line = text.count("\n", 0, token.start()) + 1
            raise InputError(
                f"line {line}: {token[0]!r:.40} is not plain geometry, nor a variable that the "
                f"file sets, and pdefrf runs no scripts; remove it, or {_ADVICE}"
            )
    return "".join(parts) + "\n"


def _code(character: re.Match[str]) -> str:
    """Names of groups stay distinct without the signs that mean something to Gmsh."""
    return f"_{ord(character[0]):x}"
