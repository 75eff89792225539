"""`if` and `int()` on traced values: the function is called once for each way through it."""

from collections.abc import Callable
from contextvars import ContextVar
from itertools import count
from typing import Any, NamedTuple

import sympy

from pdefrf.base.errors import InputError

# Limit: the ways through one function.
MOST_PATHS = 256
# Limit: the whole numbers of either sign that one int() may stand for, as for the gears of a car.
_MOST_VALUES = 32

_TOO_MANY = (
    f"its conditions give more than {MOST_PATHS} ways through it; write np.where, np.clip, "
    "np.minimum or np.maximum, which need only one"
)


class Question(NamedTuple):
    """Whether a condition holds; or, without one, the whole part of an expression."""

    expression: sympy.Expr
    condition: Any = None


class _Unanswered(BaseException):
    """It must pass the function's own `except Exception`."""

    def __init__(self, question: Question) -> None:
        self.question = question


_answers: ContextVar[dict[tuple[sympy.Expr, bool], Any]] = ContextVar("answers")

Merge = Callable[[Question, dict[Any, Any]], Any]
"""From the result under each possible answer, one for all."""


def answer(question: Question) -> Any:
    """That of the way which is being traced."""
    answers, key = _answers.get(None), (question.expression, question.condition is None)
    if answers is None:
        raise InputError("a traced value is used outside the function that was traced")
    if key not in answers:
        raise _Unanswered(question)
    return answers[key]


def over_all_paths(work: Callable[[], Any], merge: Merge) -> Any:
    """The merged results. A way that raises an error of its own is taken never to occur."""
    paths = count(1)

    def explored(answers: dict[tuple[sympy.Expr, bool], Any]) -> Any:
        if next(paths) > 2 * MOST_PATHS:
            raise InputError(_TOO_MANY)
        token = _answers.set(answers)
        try:
            return work()
        except _Unanswered as open_question:
            question = open_question.question
        finally:
            _answers.reset(token)
        results, failures = {}, []
        is_whole = question.condition is None
        for values in (
            (range(_MOST_VALUES), range(-1, -_MOST_VALUES, -1)) if is_whole else [(True, False)]
        ):
            for value in values:
                try:
                    results[value] = explored({**answers, (question.expression, is_whole): value})
                except (LookupError, ArithmeticError, AssertionError, ValueError) as error:
                    if isinstance(error.__cause__ or error, InputError):
                        raise
                    failures.append(error)
        if not results:
            raise failures[0]
        if is_whole and max(map(abs, results)) == _MOST_VALUES - 1:
            raise InputError(
                f"int() of a traced value can only pick from a list of up to {_MOST_VALUES - 2}"
            )
        return merge(question, results)

    return explored({})
