import threading
import time

import pytest

from pdefrf.base.threads import in_calling_thread, side_by_side, stop_if_cancelled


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
