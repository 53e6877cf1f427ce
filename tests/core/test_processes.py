"""Jobs in forked processes."""

import os
import subprocess
import sys
from functools import partial

import pytest

from csimaging.core.processes import in_processes
from csimaging.core.threads import thread_limit

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks."),
    pytest.mark.filterwarnings("ignore:.*use of fork"),  # The test runner has threads.
]


@pytest.mark.parametrize("count", [1, 2])
def test_results_come_in_order_from_as_many_processes_as_threads(count):
    with thread_limit(count):
        found = list(in_processes([lambda k=k: (k, os.getpid()) for k in range(7)]))
    assert [k for k, _ in found] == list(range(7))
    assert len({process for _, process in found}) == count


def test_a_childs_error_reaches_the_caller():
    with thread_limit(2), pytest.raises(ValueError, match="two"):
        list(in_processes([partial(int, "1"), partial(int, "two")]))


def test_children_end_when_their_parent_is_killed():
    script = (
        "import os, signal; from csimaging.core.processes import in_processes; "
        "list(in_processes([lambda: os.kill(os.getpid(), 9), signal.pause, signal.pause]))"
    )
    # The output stays open for as long as any child lives.
    settings = {"env": os.environ | {"CSIMG_THREADS": "3"}, "capture_output": True, "timeout": 60}
    assert subprocess.run([sys.executable, "-c", script], check=False, **settings).returncode == -9
