"""Keeps a terminal that has stopped reading, as after Ctrl-S, from stopping anything else."""

import io
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

_MOST_WRITES = 10_000
"""Beyond so many that wait, the oldest are dropped."""
_BEHIND_WRITES = 50


class Spool:
    """Writes to any streams, in order, from a thread of its own."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[TextIO, str]] = deque(maxlen=_MOST_WRITES)
        self._changed = threading.Condition()
        self._is_writing = False
        threading.Thread(target=self._run, daemon=True).start()

    @property
    def is_behind(self) -> bool:
        return len(self._waiting) > _BEHIND_WRITES

    def add(self, stream: TextIO, text: str) -> None:
        with self._changed:
            self._waiting.append((stream, text))
            self._changed.notify_all()

    def drain(self, seconds: float) -> bool:
        """Whether all has been written within so long."""
        with self._changed:
            return self._changed.wait_for(
                lambda: not self._waiting and not self._is_writing, seconds
            )

    def _run(self) -> None:
        while True:
            with self._changed:
                self._is_writing = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting)
                (stream, text), self._is_writing = self._waiting.popleft(), True
            with suppress(OSError, ValueError):  # It has been closed.
                stream.write(text)
                stream.flush()


class _Spooled(io.TextIOBase):
    def __init__(self, stream: TextIO, spool: Spool) -> None:
        self._stream, self._spool = stream, spool

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._stream.encoding

    def write(self, text: str) -> int:
        self._spool.add(self._stream, text)
        return len(text)

    def isatty(self) -> bool:
        return self._stream.isatty()

    def fileno(self) -> int:
        return self._stream.fileno()


@contextmanager
def spooled(give_up: Callable[[], None]) -> Iterator[Spool]:
    """Nothing that Python prints meanwhile can wait. At the end, `give_up` is called now and then
    for as long as the terminal has not taken it all."""
    spool, names = Spool(), ("stdout", "stderr", "__stdout__", "__stderr__")
    streams: dict[str, Any] = {name: getattr(sys, name) for name in names}
    for name, stream in streams.items():
        setattr(sys, name, stream and _Spooled(stream, spool))
    try:
        yield spool
    finally:
        for name, stream in streams.items():
            setattr(sys, name, stream)
        while not spool.drain(2):
            give_up()
