"""Shared memory that a new process can be handed before its size is known."""

import mmap
import os
import secrets
import sys
import tempfile
import weakref
from multiprocessing import reduction
from typing import Any


class LateBlock:
    """Nothing is left of it once its processes have ended, however they end."""

    def __init__(self) -> None:
        if sys.platform == "win32":
            self._name = f"rtsep-{secrets.token_hex(16)}"
        elif hasattr(os, "memfd_create"):
            self._own(os.memfd_create("rtsep"))
        else:
            with tempfile.TemporaryFile() as file:
                self._own(os.dup(file.fileno()))

    def mapped(self, size: int) -> mmap.mmap:
        """Zeros at first. All ask for one size, and whoever does so first must keep the map."""
        if sys.platform == "win32":
            return mmap.mmap(-1, size, self._name)
        if os.fstat(self._descriptor).st_size < size:
            os.ftruncate(self._descriptor, size)
        return mmap.mmap(self._descriptor, size)

    if sys.platform != "win32":

        def __getstate__(self) -> Any:
            return reduction.DupFd(self._descriptor)

        def __setstate__(self, inherited: Any) -> None:
            self._own(inherited.detach())

        def _own(self, descriptor: int) -> None:
            self._descriptor = descriptor
            weakref.finalize(self, os.close, descriptor)
