"""All that crosses the pipe between the host and a worker. It carries nothing that is urgent."""

from typing import NamedTuple

from rtsep.dsp.knobs import Knob
from rtsep.effects.description import MAX_EFFECTS, Description


class Started(NamedTuple):
    """The worker now reads its pipe."""


class Load(NamedTuple):
    """Only to a worker that is not heard, as loading takes its one thread."""

    rack: int
    effects: Description
    keep: frozenset[int]
    """It may forget all other racks."""


class Loaded(NamedTuple):
    knobs: tuple[Knob, ...]


class Refused(NamedTuple):
    """The rack could not be loaded."""

    why: str


class Failed(NamedTuple):
    """An effect has failed as it played, and the worker ends."""

    why: str


def mark(rack: int, effect: int) -> int:
    """What a worker leaves in shared memory while it is in an effect, in case it never returns."""
    return rack * MAX_EFFECTS + effect + 1


def marked(number: int) -> tuple[int, int]:
    """The rack, and the effect's place in `Description.effects`."""
    return divmod(number - 1, MAX_EFFECTS)
