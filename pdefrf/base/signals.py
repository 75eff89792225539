"""Signals belong to the program that calls pdefrf, whatever MPI, PETSc and Gmsh do to them."""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

# Limit: room for a `struct sigaction`, which is only copied. It has 152 bytes on 64-bit Linux.
_ACTION_BYTES = 512
_SIGNALS = sorted(map(int, signal.valid_signals()))

_sigaction = ctypes.CDLL(None).sigaction


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Undo what a library does to the handlers of signals as it starts.

    Python's `signal` module cannot: it does not see such changes, and works in one thread only.
    """
    actions = {number: _action_of(number) for number in _SIGNALS}
    try:
        yield
    finally:
        for number, action in actions.items():
            _sigaction(number, action, None)


@contextmanager
def interrupts_deferred() -> Iterator[list[BaseException]]:
    """Handlers run as usual, but what they raise, as at Ctrl-C, is raised when the block ends.

    That is for code which an exception must not cut in two, and for callbacks from C, which would
    swallow it or turn it into another. Long work should end early once the list has an entry.
    """
    raised: list[BaseException] = []
    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in _SIGNALS:
                    if callable(handler := signal.getsignal(number)):
                        stack.enter_context(_caught(number, handler, raised))
            yield raised
    finally:
        if raised:
            raise raised[0] from None


@contextmanager
def _caught(
    number: int, handler: Callable[..., Any], raised: list[BaseException]
) -> Iterator[None]:
    def catching(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)

    action = _action_of(number)
    try:
        signal.signal(number, catching)
        yield
    finally:
        # A handler may have put another in its place, which then stays.
        if signal.getsignal(number) is catching:
            signal.signal(number, handler)
            _sigaction(number, action, None)


def _action_of(number: int) -> Any:
    action = ctypes.create_string_buffer(_ACTION_BYTES)
    _sigaction(number, None, action)
    return action
