"""Numba for loops outside the engine, with the engine's notice when one has to be compiled.

Importing Numba takes a third of a second, so import the modules that use this only when needed.
"""

import logging
from typing import Any

from numba import njit
from numba.core import event

__all__ = ["njit"]


def _announce(_listener: Any, compiling: Any) -> None:
    function = compiling.data["dispatcher"].py_func
    if (function.__module__ or "").startswith("rtsep."):
        logging.getLogger("rtsep.compiling").info(function.__qualname__)


_METHODS = {"on_start": _announce, "on_end": lambda *_: None}
event.register("numba:compile", type("Notice", (event.Listener,), _METHODS)())
