"""The package against docs/architecture.md."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "pdefrf"
LAYERS = [
    {"model"},
    {"structures", "loops", "pde", "periodic"},
    {"crosscheck", "diagnosis"},
    {"analysis"},
    {"files", "plots"},
    {"cli", "__main__"},
]


def height(part):
    return next((i for i, layer in enumerate(LAYERS) if part in layer), -1)


def imports(path, late):
    """The parts that a module imports as it loads, and with `late` also inside its functions."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    nodes = ast.walk(tree) if late else tree.body
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    return {module.split(".")[1] for module in modules if module.startswith("pdefrf.")}


def test_no_module_loads_a_layer_above_its_own():
    upward = {
        (str(path.relative_to(PACKAGE)), part)
        for path in PACKAGE.rglob("*.py")
        for part in imports(path, late=False)
        if height(part) > height(path.relative_to(PACKAGE).with_suffix("").parts[0])
    }
    assert not upward


@pytest.mark.parametrize(("solver", "other"), [("pde", "periodic"), ("periodic", "pde")])
def test_the_two_solvers_share_no_code(solver, other):
    used = set().union(*(imports(path, late=True) for path in (PACKAGE / solver).rglob("*.py")))
    assert "model" in used and other not in used


def test_the_architecture_page_names_every_folder():
    page = (PACKAGE.parent / "docs/architecture.md").read_text(encoding="utf-8")
    folders = {path.parent.name for path in PACKAGE.glob("*/**/__init__.py")}
    assert len(folders) > 10
    assert not {name for name in folders if f"{name}/`" not in page}
