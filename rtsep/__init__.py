"""rtsep turns the drums in any music up or down while it plays.

The names in `__all__` are the public interface, and keep working in every later release. Every
module and subpackage is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtsep import moved
from rtsep.errors import InputError

if TYPE_CHECKING:
    from rtsep.batch.files import render_files, split_files
    from rtsep.batch.jobs import Outcome
    from rtsep.engine import Engine, Pieces, Stems
    from rtsep.methods.separation import separate
    from rtsep.pedal.chain import Chain
    from rtsep.pedal.separator import Separator

__version__ = "0.4.0"
__all__ = [
    "Chain",
    "Engine",
    "InputError",
    "Outcome",
    "Pieces",
    "Separator",
    "Stems",
    "render_files",
    "separate",
    "split_files",
]

# These load when they are first used, so that no process waits for libraries that it does not need.
_HOMES = {
    "Chain": "pedal.chain",
    "Engine": "engine",
    "Outcome": "batch.jobs",
    "Pieces": "engine",
    "Separator": "pedal.separator",
    "Stems": "engine",
    "render_files": "batch.files",
    "separate": "methods.separation",
    "split_files": "batch.files",
}

moved.keep_old_paths()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"rtsep.{_HOMES[name]}"), name)
    if name in moved.HOMES:
        return import_module(f"rtsep.{name}")
    raise AttributeError(f"module 'rtsep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]
