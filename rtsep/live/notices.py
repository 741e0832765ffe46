"""What the live program has to say. Any thread may add to it, and none is ever held up."""

import queue
import time
from enum import Enum
from typing import NamedTuple

from rtsep.store.storage import readable


class Severity(Enum):
    INFO = ""
    WARNING = "warning: "
    ERROR = "error: "


class Notice(NamedTuple):
    severity: Severity
    text: str
    said_at: float

    def __str__(self) -> str:
        return self.severity.value + self.text


class Notices:
    def __init__(self) -> None:
        self._unread: queue.SimpleQueue[Notice] = queue.SimpleQueue()
        self.last_trouble: Notice | None = None
        """The newest warning or error, for the views that do not `take` them."""

    def info(self, text: str) -> None:
        self.add(Severity.INFO, text)

    def warn(self, text: str) -> None:
        self.add(Severity.WARNING, text)

    def error(self, text: str) -> None:
        self.add(Severity.ERROR, text)

    def add(self, severity: Severity, text: str) -> None:
        notice = Notice(severity, readable(text), time.monotonic())
        self._unread.put(notice)
        if severity is not Severity.INFO:
            self.last_trouble = notice

    def take(self) -> list[Notice]:
        """For the terminal's view: all that have come since the last call."""
        return [self._unread.get() for _ in range(self._unread.qsize())]
