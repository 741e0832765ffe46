"""Real-time priority, and the delay that effects need without it."""

import os
import sys
import threading
from contextlib import suppress
from typing import NamedTuple

from rtsep.live.audio import waiting

SAFETY_DELAY_MS = 30.0
HOW = (
    'Put "@audio - rtprio 95" in /etc/security/limits.d/audio.conf, join the group audio, and log '
    "in again."
)


class EffectsDelay(NamedTuple):
    ms: float
    why: str = ""
    """If it is not 0, and was not asked for."""


def effects_delay(asked_ms: float | None) -> EffectsDelay:
    if asked_ms is not None:
        return EffectsDelay(asked_ms)
    added = f"effects add {SAFETY_DELAY_MS:g} ms"
    if not waiting.is_exact():
        why = "this system cannot time a wait within one period. --effects-delay-ms 0 tries anyway."
        return EffectsDelay(SAFETY_DELAY_MS, f"{added}, as {why}")
    if not is_allowed():
        return EffectsDelay(SAFETY_DELAY_MS, f"{added} without real-time priority. For 0 ms: {HOW}")
    return EffectsDelay(0)


def is_allowed() -> bool:
    """On Linux. Root may have it without a limit, and in a container may not, so a thread tries."""
    found: list[bool] = []
    thread = threading.Thread(target=lambda: found.append(set_real_time(True)))
    thread.start()
    thread.join()
    return found[0]


def set_real_time(wanted: bool) -> bool:
    """For this thread. It is the lowest there is, so the audio callback still comes first."""
    if sys.platform == "linux":
        with suppress(OSError):
            policy = os.SCHED_FIFO if wanted else os.SCHED_OTHER
            os.sched_setscheduler(0, policy, os.sched_param(int(wanted)))
            return True
    return False
