"""The parser on random expression trees, against Python's own arithmetic, and on any text."""

import math
import operator
from contextlib import suppress

import numpy as np
import pytest
import sympy
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from pdefrf import InputError
from pdefrf.model.functions import callable_names
from pdefrf.model.parser import parse
from pdefrf.model.tape import Tape
from pdefrf.model.text import text_of

VALUES = {"x": 0.7310585, "y_2": -1.3591409, "ω": 2.2360679}
SYMBOLS = {name: sympy.Symbol(name) for name in VALUES}
NUMBERS = ["2", "3", "1", "0", "5", "0.3", ".5", "4.", "1.25e1", "7E-2", "pi"]
OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "**": math.pow,
}
SIGNS = {"-": operator.neg, "+": operator.pos}
ELEMENTARY = ("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")
ELEMENTARY += ("asinh", "erf")
UNARY = {name: getattr(math, name) for name in ELEMENTARY}
UNARY |= {"abs": abs, "sign": lambda x: (x > 0) - (x < 0)}
BINARY = {
    "atan2": lambda y, x: math.atan2(y, x) if y else 1 / 0,
    "within": lambda x, limit: 1.0 if abs(x) < limit else 1 / 0,
    "min": min,
    "max": max,
    "deadzone": lambda x, width: math.copysign(max(abs(x) - width, 0), x),
    "saturation": lambda x, limit: math.copysign(min(abs(x), limit), x),
}
SUM, PRODUCT, SIGNED, POWER, OPERAND = range(5)
# How tightly each operator binds, and how tightly its left and right operands must.
BINDING = {
    **dict.fromkeys(["+", "-"], (SUM, SUM, PRODUCT)),
    **dict.fromkeys(["*", "/"], (PRODUCT, PRODUCT, SIGNED)),
    **dict.fromkeys(["^", "**"], (POWER, OPERAND, SIGNED)),
}


def random_tree(random, depth):
    """A name or a number as text, or a tuple of an operation and its operands."""
    if depth == 0 or random.random() < 0.15:
        return random.choice(random.choice([list(VALUES), NUMBERS]))
    [table] = random.choices([OPERATORS, SIGNS, UNARY, BINARY], [6, 2, 2, 1])
    name = random.choice(list(table))
    count = 1 if table in (SIGNS, UNARY) else 2
    operands = [random_tree(random, depth - 1) for _ in range(count)]
    if name in ("deadzone", "saturation", "within"):
        operands[1] = ("abs", operands[1])
    return (name, *operands)


def evaluate(tree, rounded=float):
    if isinstance(tree, str):
        return math.pi if tree == "pi" else VALUES.get(tree) or float(tree)
    name, *operands = tree
    table = SIGNS | UNARY if len(operands) == 1 else OPERATORS | BINARY
    value = rounded(table[name](*(evaluate(operand, rounded) for operand in operands)))
    if abs(value) > 1e6 or 0 < abs(value) < 1e-6:
        raise OverflowError
    return value


def well_conditioned_value(tree, random):
    """The value, or None if it is undefined or depends on the order of rounding."""
    with suppress(ArithmeticError, ValueError):
        value = evaluate(tree)
        nearby = [evaluate(tree, lambda v: v * (1 + random.gauss(0, 1e-13))) for _ in range(3)]
        if nearby == pytest.approx([value] * 3, rel=1e-10):
            return value
    return None


def tokens(tree, is_redundant, needed=SUM):
    """The tree in infix form, with the brackets that it needs and those that are asked for."""

    def part(operand, binding=SUM):
        return tokens(operand, is_redundant, binding)

    if isinstance(tree, str):
        binding, words = OPERAND, [tree]
    elif tree[0] in UNARY | BINARY:
        arguments = [word for operand in tree[1:] for word in (",", *part(operand))]
        binding, words = OPERAND, [tree[0], "(", *arguments[1:], ")"]
    elif len(tree) == 2:
        binding, words = SIGNED, [tree[0], *part(tree[1], SIGNED)]
    else:
        binding, left, right = BINDING[tree[0]]
        words = [*part(tree[1], left), tree[0], *part(tree[2], right)]
    return ["(", *words, ")"] if binding < needed or is_redundant() else words


@st.composite
def texts_with_values(draw):
    # Hypothesis's own trees are mostly tiny, or undefined. Its seeds give more that are of use.
    random = draw(st.randoms(use_true_random=True))
    tree = random_tree(random, draw(st.integers(2, 4)))
    value = well_conditioned_value(tree, random)
    assume(value is not None)
    redundancy = draw(st.sampled_from([0, 0, 0.4]))
    spaces = draw(st.sampled_from([[""], ["", " ", "   ", "\t", "\n", "\u00a0", " # a (remark\n"]]))
    words = tokens(tree, lambda: random.random() < redundancy)
    return "".join(random.choice(spaces) + word for word in [*words, ""]), value


def value_of(expression):
    return Tape(list(SYMBOLS.values()), [expression])(np.array(list(VALUES.values())))[0]


def test_the_trees_use_every_function():
    assert {*UNARY, *BINARY, "table"} == set(callable_names())


@settings(max_examples=500)
@given(texts_with_values())
def test_a_printed_tree_parses_to_its_value(case):
    text, value = case
    assert value_of(parse(text, SYMBOLS)) == pytest.approx(value, rel=1e-9)


@settings(max_examples=300)
@given(texts_with_values())
def test_text_of_is_read_back_as_the_same_function(case):
    expression = parse(case[0], SYMBOLS)
    again = parse(text_of(expression), SYMBOLS)
    assert value_of(again) == pytest.approx(value_of(expression), rel=1e-11)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_text_of_keeps_every_digit(number):
    assert float(parse(text_of(sympy.Float(number)), {})) == number


EXTREMES = ["0", "1", "2", "1e308", "1e-320", "1e999", "(x-x)", "(-1)", "x"]
FRAGMENTS = [*EXTREMES, *OPERATORS, *"(),.#e²⁻−× \n", *(f"{f}(" for f in UNARY | BINARY)]


@st.composite
def extreme_texts(draw):
    """Correct syntax, with numbers that overflow, underflow, or leave a function's domain."""
    random = draw(st.randoms(use_true_random=True))
    words = tokens(random_tree(random, 3), lambda: False)
    return "".join(random.choice(EXTREMES) if word in NUMBERS else word for word in words)


@settings(max_examples=600)
@given(st.text() | st.lists(st.sampled_from(FRAGMENTS)).map("".join) | extreme_texts())
@example("(" * 5000)
@example("-" * 5000 + "x")
@example("x^" * 5000 + "x")
def test_any_text_gives_an_expression_or_an_input_error(text):
    with suppress(InputError):
        assert isinstance(parse(text, SYMBOLS), sympy.Expr)
