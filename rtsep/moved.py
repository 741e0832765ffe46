"""Keeps the module paths of earlier releases, which their pickles name."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

HOMES = {
    "archives": "store.archives",
    "dictionaries": "store.dictionaries",
    "midi": "control",
    "midi.bindings": "store.bindings",
    "midi.files": "control.midi_files",
    "midi.mapper": "control.mapper",
    "offline.reading": "media.reading",
    "pedal.desk": "control.desk",
    "presets": "store.presets",
    "storage": "store.storage",
    "tables": "store.tables",
}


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
