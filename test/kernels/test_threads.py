import itertools
import threading
from functools import partial

import pytest

from psu_registration_ros.kernels.threads import Backlog, mapped


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_mapped_keeps_the_order_and_runs_only_a_little_ahead(threads):
    assert list(mapped(abs, range(0, -7, -1), threads)) == list(range(7))
    done = []
    results = mapped(done.append, itertools.count(), threads)
    assert len(list(itertools.islice(results, 5))) == 5
    results.close()
    assert sorted(done) == list(range(4 + threads))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_backlog_keeps_the_order_and_its_bound(threads):
    backlog, done = Backlog(threads, most=5), []
    for number in range(500):
        backlog.add(partial(done.append, number))
        assert number - len(done) <= 6
    backlog.finish()
    assert done == list(range(500))


def test_a_backlog_lets_the_caller_go_on_and_loses_no_job_to_an_error():
    backlog, released, done = Backlog(2, most=5), threading.Event(), []
    backlog.add(lambda: done.append(released.wait(60)))
    backlog.add(lambda: 1 / 0)
    backlog.add(lambda: done.append("last"))
    released.set()
    with pytest.raises(ZeroDivisionError):
        backlog.finish()
    backlog.finish()
    assert done == [True, "last"]
