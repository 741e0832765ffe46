"""rtsep turns the drums in any music up or down while it plays.

The names in `__all__` are the public interface, and keep working in every later release. Every
module and subpackage is private.
"""

from rtsep import moved
from rtsep.engine import Engine, Stems
from rtsep.errors import InputError
from rtsep.methods.separation import separate
from rtsep.offline.batch import render_files, split_files
from rtsep.offline.jobs import Outcome
from rtsep.pedal.chain import Chain
from rtsep.pedal.separator import Separator

moved.keep_old_paths()

__version__ = "0.1.0"
__all__ = [
    "Chain",
    "Engine",
    "InputError",
    "Outcome",
    "Separator",
    "Stems",
    "render_files",
    "separate",
    "split_files",
]
