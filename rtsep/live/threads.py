"""Starts the host's threads, and reports one that fails. docs/developing.md lists them."""

import threading
from collections.abc import Callable
from contextlib import ExitStack

from rtsep.errors import own_fault
from rtsep.live.notices import Notices


class Threads:
    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self.has_failed = False

    def spawn(
        self, stack: ExitStack, work: Callable[[threading.Event], None], wait: bool = True
    ) -> None:
        """Run `work` in a thread until `stack` closes, which sets the event.

        If that does not `wait`, Python does before it exits, or soxr would complain of a leak.
        """

        def reporting() -> None:
            """The screen would hide a thread's traceback, and the sound plays on without it."""
            try:
                work(stop)
            except Exception as error:
                self.has_failed = True
                self._notices.error(f"{work.__qualname__} has stopped. {own_fault(error)}")

        stop = threading.Event()
        thread = threading.Thread(target=reporting, name=work.__qualname__, daemon=wait)
        thread.start()
        if wait:
            stack.callback(thread.join)
        stack.callback(stop.set)
