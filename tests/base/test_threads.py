import itertools
import sys
import threading
import time
import warnings

import pytest

from pdefrf.base.threads import in_calling_thread, side_by_side, stop_if_cancelled, warnings_ignored


def test_every_item_arrives_and_handed_calls_run_in_the_calling_thread():
    def work():
        for _ in range(50):
            yield threading.get_ident(), in_calling_thread(threading.get_ident)

    workers, callers = zip(*side_by_side([work] * 3), strict=True)
    assert len(workers) == 150 and set(callers) == {threading.get_ident()}
    assert threading.get_ident() not in workers


def fail(error):
    raise error


@pytest.mark.parametrize("error", [ValueError("why"), KeyboardInterrupt()])
@pytest.mark.parametrize("is_handed_over", [False, True])
def test_an_error_or_an_interrupt_ends_all_the_work(error, is_handed_over):
    ended = []

    def endless():
        try:
            while True:
                time.sleep(1e-3)
                in_calling_thread(list)
                stop_if_cancelled()
        finally:
            ended.append(True)

    def failing():
        return in_calling_thread(lambda: fail(error)) if is_handed_over else fail(error)

    with pytest.raises(type(error)):
        list(side_by_side([endless, failing, endless]))
    assert ended == [True, True]


def test_an_interrupt_at_any_line_leaves_no_thread_waiting():
    """Each run raises at a later line of `side_by_side`, until one gets through."""
    workers = []

    def work():
        workers.append(threading.current_thread())
        yield in_calling_thread(list)

    def interrupting(lines):
        def trace(frame, event, _):
            if frame.f_code is not side_by_side.__code__:
                return None
            # A real Ctrl-C is deferred while the threads start.
            if event == "line" and "running" in frame.f_locals and next(lines) == 0:
                raise KeyboardInterrupt
            return trace

        return trace

    def run(last):
        sys.settrace(interrupting(itertools.count(-last)))
        try:
            outcomes.append(list(side_by_side([work, work])))
        except KeyboardInterrupt:
            outcomes.append("interrupted")

    outcomes = []
    while [[], []] not in outcomes:
        caller = threading.Thread(target=run, args=(len(outcomes),), daemon=True)
        caller.start()
        caller.join(60)
        assert not caller.is_alive()
    for worker in workers:
        worker.join(60)
    assert len(outcomes) > 20 and not any(worker.is_alive() for worker in workers)


def test_a_setting_lasts_until_the_last_user_leaves_in_whatever_order():
    before, first, second = list(warnings.filters), warnings_ignored(), warnings_ignored()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert warnings.filters[0] == ("ignore", None, Warning, None, 0)
    assert warnings.filters == before
