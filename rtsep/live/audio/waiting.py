"""Each system's way for the compiled callback to wake a worker, wait for it, and tell the time.

Only Linux can time a wait to a part of a period, on a clock that is never set back. Windows counts
whole milliseconds, and macOS has no timed wait for a semaphore, so there the callback polls.
"""

import ctypes
import sys
import time
from collections.abc import Sequence
from typing import Any

from rtsep.dsp.base import native

_POLL_MICROSECONDS = 50


def is_exact() -> bool:
    return sys.platform == "linux" and hasattr(ctypes.CDLL(None), "sem_clockwait")


def attach(own: Any, wakes: Sequence[Any], answers: Sequence[Any]) -> None:
    """In the callback's process. own: a view of `workers.STATE`."""
    now_at, deadline_at = (own.array[name].ctypes.data for name in ("now", "deadline"))
    for worker, (wake, answer) in enumerate(zip(wakes, answers, strict=True)):
        own.ports[worker].wake = wake._semlock.handle
        own.ports[worker].answer = answer._semlock.handle
    handles = [int(own.ports[worker].answer) for worker in range(len(answers))]
    if sys.platform == "win32":
        system, frequency = ctypes.windll.kernel32, ctypes.c_int64()
        system.QueryPerformanceFrequency(ctypes.byref(frequency))
        own.post = native.address(system.ReleaseSemaphore)
        own.wait = native.address(system.WaitForSingleObject)
        own.wait_arguments = [(handle, 1, 0) for handle in handles]
        own.read_clock = native.address(system.QueryPerformanceCounter)
        own.clock_arguments = (now_at + 8, 0)
        own.ticks_per_s = frequency.value
        return
    system = ctypes.CDLL(None)
    own.post = native.address(system.sem_post)
    own.read_clock = native.address(system.clock_gettime)
    own.clock_arguments = (time.CLOCK_MONOTONIC, now_at)
    own.ticks_per_s = 10**9
    if is_exact():
        own.wait = native.address(system.sem_clockwait)
        own.wait_arguments = [(handle, time.CLOCK_MONOTONIC, deadline_at) for handle in handles]
    else:
        own.wait = native.address(system.usleep)
        own.wait_arguments = (_POLL_MICROSECONDS, 0, 0)
