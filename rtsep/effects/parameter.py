"""What a unit needs to know of any effect's parameter."""

from enum import Enum, auto
from typing import Any, Protocol

from rtsep.dsp.knobs import Knob


class Motion(Enum):
    """How a parameter gets to a new value without a click."""

    OWN = auto()  # The effect smooths it.
    GLIDE = auto()  # In small steps.
    DIP = auto()  # It has no values in between, so the effect is faded out, changed and faded in.


class Parameter(Protocol):
    """A *position* is a value as the effect itself takes it."""

    knob: Knob
    """Under the parameter's name alone, and with the effect's own default."""
    motion: Motion
    is_offered: bool
    """False for a meter, say. It has no knob unless the preset names it."""

    def position(self, written: Any) -> float:
        """From a value in a preset. Raises InputError if the effect does not take it."""

    def position_at(self, value: float) -> float:
        """From the knob's value, which for a list is the number of a choice."""

    def value(self, position: float) -> float:
        """The other way."""

    def between(self, start: float, end: float, share: float) -> float:
        """A position on the way from one to another."""

    def get(self, instance: Any) -> float: ...

    def put(self, instance: Any, position: float) -> None: ...
