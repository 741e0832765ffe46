"""How many threads a job may correct its segments on."""

import os
import sys

_MOST_BYTES = 2 << 30
"""For all the corrections that one job has in hand."""
_BYTES_EACH, _BYTES_PER_SAMPLE_RATE = 100 << 20, 1000
"""For one of them: its networks, and its audio for each hertz of each channel."""


def count() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def threads(jobs: int, rate: float, channels: int) -> int:
    """Beside the job's own, when so many jobs share the cores. One core needs none."""
    fitting = int(_MOST_BYTES // (_BYTES_EACH + _BYTES_PER_SAMPLE_RATE * rate * channels))
    share = count() // jobs
    return min(share, fitting) if share > 1 else 0
