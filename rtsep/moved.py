"""Keeps pickles opening, wherever the code that they name has moved.

Releases 0.1.0 and 0.2.0 pickled classes by their private modules, which `HOMES` still answers for.
Now a pickle names only public classes, and holds plain data, so that table need not grow again.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

C = TypeVar("C", bound=type)

HOMES = {
    "archives": "store.archives",
    "dictionaries": "store.dictionaries",
    "midi": "control",
    "midi.bindings": "store.bindings",
    "midi.files": "control.midi_files",
    "midi.mapper": "control.mapper",
    "offline.jobs": "batch.jobs",
    "offline.reading": "media.reading",
    "pedal.desk": "control.settings",
    "presets": "store.presets",
    "storage": "store.storage",
    "tables": "store.tables",
}


def public(kind: C) -> C:
    """Have a class pickle as `rtsep.Name`. `inspect.getsource` then finds only its methods."""
    kind.__module__ = "rtsep"
    return kind


class _Forwarder:
    """An importer that answers for an old path with the module at the new one."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "rtsep" and rest in HOMES else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, stand_in: ModuleType) -> None:
        home = HOMES[stand_in.__name__.removeprefix("rtsep.")]
        sys.modules[stand_in.__name__] = import_module(f"rtsep.{home}")


def keep_old_paths() -> None:
    sys.meta_path.insert(0, _Forwarder())
