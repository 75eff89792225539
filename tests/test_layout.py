"""What import-linter cannot check: the reason for each late import, and the architecture page."""

import ast
from functools import cache
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "pdefrf"
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
# Each takes at least a few hundredths of a second to import, or may be absent.
HEAVY = {
    *("control", "dolfinx", "gmsh", "matplotlib", "matplotlib.pyplot", "mpi4py", "numpy"),
    "h5py",
    *("petsc4py", "pyvista", "rich", "scipy.integrate", "scipy.io", "scipy.optimize"),
    *("scipy.interpolate", "scipy.signal", "scipy.sparse", "scipy.sparse.csgraph"),
    *("scipy.sparse.linalg", "scipy.spatial", "sympy", "threadpoolctl", "tqdm", "ufl"),
    "vtkmodules",
}


def named_by(node):
    """Every dotted name that an import statement may load."""
    if isinstance(node, ast.Import):
        names = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        names = [f"{node.module}.{alias.name}" for alias in node.names]
    else:
        names = []
    return {name.rsplit(".", cut)[0] for name in names for cut in range(name.count(".") + 1)}


@cache
def parsed(module):
    return ast.parse(MODULES[module].read_text(encoding="utf-8"))


def heavy_libraries(statements):
    """Those that these import statements load, directly or through the package."""
    loaded, waiting = set(), set().union(*map(named_by, statements))
    while waiting:
        loaded.add(name := waiting.pop())
        if name in MODULES:
            waiting |= set().union(*map(named_by, parsed(name).body)) - loaded
    return loaded & HEAVY


def test_a_late_import_only_defers_a_heavy_library():
    needless = [
        f"{module}: {ast.unparse(node)}"
        for module in MODULES
        for function in ast.walk(parsed(module))
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if named_by(node) and heavy_libraries([node]) <= heavy_libraries(parsed(module).body)
    ]
    assert not needless, "\n".join(needless)


@pytest.mark.parametrize("library", ["numpy", "sympy", "matplotlib"])
def test_the_command_line_starts_without_heavy_libraries(library):
    commands = [name for name in MODULES if name.startswith("pdefrf.cli.commands")]
    assert any(library in heavy_libraries(parsed(name).body) for name in MODULES)
    assert [name for name in commands if library in heavy_libraries(parsed(name).body)] == []


def test_the_architecture_page_names_every_folder():
    page = (PACKAGE.parent / "docs/architecture.md").read_text(encoding="utf-8")
    folders = {path.parent.name for path in PACKAGE.glob("*/**/__init__.py")}
    assert len(folders) > 10
    assert not {name for name in folders if f"{name}/`" not in page}
