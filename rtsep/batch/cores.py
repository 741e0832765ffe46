"""A second thread for a job that has the machine to itself."""

import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

_in_use = threading.Lock()


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def spare_thread() -> Iterator[Executor | None]:
    """None where there is no second core, or another job of this process has the thread."""
    if cores() < 2 or not _in_use.acquire(blocking=False):
        yield None
        return
    try:
        with ThreadPoolExecutor(1, "rtsep helper") as thread:
            yield thread
    finally:
        _in_use.release()
