"""Has glibc keep freed memory for the next arrays. Only a command may, as it owns its process.

Otherwise the memory of most large arrays goes back to the system, which must clear it again for the
next one. Keeping it halves a split's page faults.
"""

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_MOST_KEPT_BYTES = 256 << 20
_LARGEST_KEPT_BYTES = 32 << 20
"""Of one array. glibc allows no more."""


def keep_freed_memory() -> None:
    """Before any thread starts. With another C library it does nothing."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BYTES)
        mallopt(_M_ARENA_MAX, 1)  # So what one thread frees serves the others too.
