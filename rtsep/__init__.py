"""rtsep turns the drums in any music up or down while it plays.

The names in `__all__` are the public interface, and keep working in every later release. Every
module and subpackage is private.
"""

from rtsep.engine import Engine, Stems
from rtsep.errors import InputError

__version__ = "0.1.0"
__all__ = ["Engine", "InputError", "Stems"]
