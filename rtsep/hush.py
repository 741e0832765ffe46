"""Silences what C libraries print to stderr, so that a failure gets one message, and it is ours."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_originals: list[int] = []


@contextmanager
def hushed() -> Iterator[None]:
    """May be nested, and entered by several threads: stderr is back when the last one leaves."""
    with _lock:
        _originals.append(_originals[0] if _originals else os.dup(2))
        with open(os.devnull, "wb") as void:
            os.dup2(void.fileno(), 2)
    try:
        yield
    finally:
        with _lock:
            original = _originals.pop()
            if not _originals:
                os.dup2(original, 2)
                os.close(original)
