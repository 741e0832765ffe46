"""Keeps the module paths that pickles of earlier releases name."""

import sys
from types import ModuleType

from rtsep.store import bindings, dictionaries, presets

_FORMERLY = {
    "rtsep.dictionaries": dictionaries,
    "rtsep.midi": ModuleType("rtsep.midi"),
    "rtsep.midi.bindings": bindings,
    "rtsep.presets": presets,
}


def keep_old_paths() -> None:
    sys.modules.update(_FORMERLY)
