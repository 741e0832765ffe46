"""A signal ends a command by an exception, which tidies up on its way out."""

import _thread
import signal
import sys
import threading
from typing import Any

_EXIT_BASE = 128
"""A shell's status for a program that a signal ended is this plus the signal's number."""
_RETRY_S = 0.05


def raise_exceptions() -> None:
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:  # As nohup leaves it.
            signal.signal(number, lambda number, _: sys.exit(_EXIT_BASE + number))
    sys.unraisablehook = _signal_again


def _signal_again(dropped: Any) -> None:
    """Python drops an exception that is raised in a finaliser or in a callback from C."""
    error = dropped.exc_value
    if isinstance(error, KeyboardInterrupt):
        number = int(signal.SIGINT)
    elif isinstance(error, SystemExit) and isinstance(error.code, int) and error.code > _EXIT_BASE:
        number = error.code - _EXIT_BASE
    else:
        return sys.__unraisablehook__(dropped)
    timer = threading.Timer(_RETRY_S, _thread.interrupt_main, [number])
    timer.daemon = True
    timer.start()
