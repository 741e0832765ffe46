"""Imports pedalboard, and only when it is needed, as it is slow to load and not for every CPU."""

import platform
import sys
from functools import cache
from typing import Any

from rtsep.errors import InputError


@cache
def pedalboard() -> Any:
    if "pedalboard" not in sys.modules and _lacks_avx():
        raise InputError(
            "effects, and speeds other than 1, need pedalboard, which needs a processor with AVX. "
            "This one has none. Choose a preset without effects."
        )
    import pedalboard

    return pedalboard


def is_a(thing: Any, *kinds: str) -> bool:
    """Whether it is of one of pedalboard's classes. Until that is imported, nothing can be."""
    module = sys.modules.get("pedalboard")
    return bool(module) and isinstance(thing, tuple(getattr(module, kind) for kind in kinds))


def _lacks_avx() -> bool:
    """Without it, the Linux wheel would end the process with an illegal instruction."""
    if sys.platform != "linux" or platform.machine() != "x86_64":
        return False
    import llvmlite.binding as llvm

    return not llvm.get_host_cpu_features().get("avx", True)
