"""Every threshold has a name, and says where it comes from. See docs/contributing.md."""

import ast
import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "pdefrf"
# The sizes and colours of pictures decide no result.
SOURCES = sorted(path for path in PACKAGE.rglob("*.py") if path.parent.name != "plots")
ORIGIN = re.compile(r"# (Derived|Cited|Fitted|Limit)\b")
PLAIN_FLOATS = {0.0, 0.5, 1.0, 2.0}


def numbers_in(node):
    return [n for n in ast.walk(node) if type(getattr(n, "value", None)) in (int, float)]


def is_threshold(statement):
    """Whether this gives a name in capitals to numbers, not to a table of functions or words."""
    if not isinstance(statement, ast.Assign) or not numbers_in(statement.value):
        return False
    nodes = list(ast.walk(statement.value))
    has_words = any(isinstance(getattr(node, "value", None), str) for node in nodes)
    is_table = has_words or any(isinstance(node, ast.Lambda) for node in nodes)
    return ast.unparse(statement.targets[0]).isupper() and not is_table


def without_origin(source):
    """The lines of thresholds that have no origin in the paragraph above them."""
    lines = source.splitlines()
    return [
        statement.lineno
        for statement in filter(is_threshold, ast.parse(source).body)
        if not ORIGIN.search("\n".join(lines[: statement.lineno]).rpartition("\n\n")[2])
    ]


def bare_floats(source):
    """The lines of floats inside functions. A default in a signature has its argument's name."""
    functions = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)]
    numbers = [n for f in functions for statement in f.body for n in numbers_in(statement)]
    return sorted(
        {n.lineno for n in numbers if type(n.value) is float and n.value not in PLAIN_FLOATS}
    )


def test_the_checks_find_what_they_look_for():
    source = (
        "# Fitted: a reason.\nA = 3\n\nB = 1e-3\n\ndef f(x, tol=1e-6):\n    return 0.3 * x / 2.0\n"
    )
    assert (without_origin(source), bare_floats(source)) == ([4], [7])


@pytest.mark.parametrize("check", [without_origin, bare_floats])
def test_the_package(check):
    found = {path: check(path.read_text(encoding="utf-8")) for path in SOURCES}
    faults = [f"{path.relative_to(PACKAGE)}: {lines}" for path, lines in found.items() if lines]
    assert not faults, "\n".join(faults)
