"""What a process that rtsep has started does first."""

import ctypes
import os
import signal
import sys
import threading
from contextlib import suppress

_PR_SET_PDEATHSIG = 1
_NO_BUFFER = 2
_NO_ERROR_BOXES = 0x8003


def ignore_signals() -> None:
    """A terminal sends these to the parent too, which decides what becomes of its children."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGTSTP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)


def live_for(parent: int) -> None:
    """End when that process does, even in the middle of a plugin, and crash without lingering.

    On Linux the kernel sees to it, as soon as the thread that started this process has ended.
    """
    ignore_signals()
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetErrorMode(_NO_ERROR_BOXES)
    else:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(0)
    else:
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    import psutil

    with suppress(psutil.Error):
        psutil.Process(parent).wait()
    os._exit(0)


def unbuffer_c_output() -> None:
    """Or a crash would lose what had been printed just before it."""
    if sys.platform == "linux":
        with suppress(ValueError):
            c = ctypes.CDLL(None)
            c.setvbuf(ctypes.c_void_p.in_dll(c, "stdout"), None, _NO_BUFFER, 0)
