"""Work on several threads. The compiled kernels let the others run while they compute.

Gmsh, DOLFINx and PETSc are not safe to use from several threads. Our workers hand such calls back
to the thread that started them, and the threads of the calling program take turns.
"""

import os
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from contextvars import copy_context
from functools import partial, wraps
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from pdefrf.base.signals import interrupts_deferred

Item = TypeVar("Item")
Setting = Callable[[], AbstractContextManager[Any]]

# Limit: the seconds after which a worker that waits for an answer sees that its work is cancelled.
_PAUSE = 0.05

_worker = threading.local()
_turn = threading.RLock()


@contextmanager
def exclusive() -> Iterator[None]:
    """One thread at a time, as a block or a decorator. No worker may be started inside it."""
    with _turn:
        yield


def shared_setting(setting: Setting) -> Setting:
    """For a context that changes the whole process: it ends when the last thread has left it.

    Threads leave in any order, so what one found on entering may be the change of another.
    """
    lock, users, undo = threading.RLock(), set(), ExitStack()

    @contextmanager
    @wraps(setting)
    def shared() -> Iterator[None]:
        user = object()
        try:
            with interrupts_deferred(), lock:
                users.add(user)
                undo.enter_context(setting())
            yield
        finally:
            with interrupts_deferred(), lock:
                users.discard(user)
                if not users:
                    undo.close()

    return shared


@shared_setting
def warnings_ignored() -> AbstractContextManager[Any]:
    return warnings.catch_warnings(action="ignore")


def available_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def side_by_side(works: Sequence[Callable[[], Iterable[Item]]]) -> Generator[Item, None, None]:
    """The items of all the works as they come, with a thread for each. An error ends them all."""
    if len(works) == 1:
        yield from works[0]()
        return
    mail: SimpleQueue[tuple[str, Any]] = SimpleQueue()
    stop, threads = threading.Event(), []
    try:
        with interrupts_deferred():
            for work in works:
                thread = threading.Thread(target=_work, args=(work, mail, stop), daemon=True)
                thread.start()
                threads.append(thread)
        running = len(threads)
        while running:
            kind, content = mail.get()
            if kind == "item":
                yield content
            elif kind == "call":
                _answer(*content)
            else:
                running -= 1
                if content is not None:
                    raise content
    finally:
        # Ctrl-C can come between any two lines above and lose a message, so this relies on none.
        stop.set()
        for thread in threads:
            thread.join()


def in_order(function: Callable[[Any], Item], arguments: Sequence[Any]) -> Iterator[Item]:
    """The function of each argument in turn, worked ahead on all cores in the caller's context."""
    count = max(1, min(available_cores(), len(arguments)))
    known: dict[int, Item] = {}
    context = copy_context()

    def share(first: int) -> Iterator[tuple[int, Item]]:
        for index in range(first, len(arguments), count):
            yield index, context.copy().run(function, arguments[index])

    with closing(side_by_side([partial(share, first) for first in range(count)])) as results:
        for index in range(len(arguments)):
            while index not in known:
                known.update([next(results)])
            yield known.pop(index)


def in_calling_thread(function: Callable[[], Item]) -> Item:
    """Call a function in the thread that started this one's `side_by_side`, or else in this one."""
    if not hasattr(_worker, "mail"):
        return function()
    reply: SimpleQueue[tuple[Any, Exception | None]] = SimpleQueue()
    _worker.mail.put(("call", (function, reply)))
    while True:
        try:
            result, error = reply.get(timeout=_PAUSE)
        except Empty:
            stop_if_cancelled()
            continue
        if error is not None:
            raise error
        return result


def stop_if_cancelled() -> None:
    """Long work calls this now and then, so that an interrupt or an error ends it soon."""
    if hasattr(_worker, "stop") and _worker.stop.is_set():
        raise CancelledError


def _work(work: Callable[[], Iterable[Any]], mail: SimpleQueue, stop: threading.Event) -> None:
    _worker.mail, _worker.stop, failure = mail, stop, None
    try:
        for item in work():
            mail.put(("item", item))
            stop_if_cancelled()
    except BaseException as error:
        failure = error
    mail.put(("end", failure))


def _answer(function: Callable[[], Any], reply: SimpleQueue) -> None:
    try:
        reply.put((function(), None))
    except Exception as error:
        reply.put((None, error))
