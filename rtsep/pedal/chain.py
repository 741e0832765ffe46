"""A board that can hold Separators, which a `pedalboard.Pedalboard` cannot."""

from collections.abc import Iterable, MutableSequence
from typing import Any

import numpy as np

from rtsep.control.midi_files import Event
from rtsep.effects import library
from rtsep.effects.streams import Stream
from rtsep.moved import public
from rtsep.pedal import functions, members, turns
from rtsep.pedal.contract import Processor, automate


@public
class Chain(Processor, MutableSequence[Any]):
    """Separators, pedalboard effects and functions, one after the other. It is also a list of them.

    A function takes `(audio, sample_rate)`, with audio as (channels, frames), and keeps its shape.

    Example:
        >>> from pedalboard import HighpassFilter, Limiter
        >>> from rtsep import Separator
        >>> chain = Chain([HighpassFilter(), Separator(drums_db=6)])
        >>> chain.append(Limiter())
        >>> chain(np.zeros((2, 44100)), 44100).shape
        (2, 44100)
    """

    def __init__(self, plugins: Iterable[Any] | None = None) -> None:
        self._effects = [checked(effect) for effect in plugins or ()]

    def __len__(self) -> int:
        return len(self._effects)

    def __getitem__(self, index: Any) -> Any:
        return Chain(self._effects[index]) if isinstance(index, slice) else self._effects[index]

    def __setitem__(self, index: Any, value: Any) -> None:
        several = isinstance(index, slice)
        self._effects[index] = [*map(checked, value)] if several else checked(value)

    def __delitem__(self, index: Any) -> None:
        del self._effects[index]

    def insert(self, index: int, value: Any) -> None:
        self._effects.insert(index, checked(value))

    def reset(self) -> None:
        with turns.taken(self._stateful(), patient=True):
            super().reset()
            for effect in self._effects:
                if not functions.is_function(effect):
                    members.reset(effect)

    def _members(self) -> list[Any]:
        return self._effects

    def _automate(self, events: tuple[Event, ...]) -> bool:
        inner = [each for each in self._effects if isinstance(each, Processor)]
        if inner:
            members.check_distinct(self)
        return any([automate(each, events) for each in inner])

    def _open(self, rate: float, channels: int, buffer_size: int) -> Stream:
        playing: list[tuple[Any, Stream]] = []
        opener = members.Opener(rate, channels, buffer_size)

        def run(audio: np.ndarray) -> np.ndarray:
            # The list may change between chunks. Those that stay in it keep their state.
            streams = {id(effect): stream for effect, stream in playing}
            if [id(effect) for effect, _ in playing] != list(map(id, self._effects)):
                members.check_distinct(self)
                playing[:] = [
                    (
                        effect,
                        streams.get(id(effect)) or opener.stream(effect),
                    )
                    for effect in self._effects
                ]
            for _, stream in playing:
                audio = stream(audio)
            return audio if playing else audio.copy()

        return run

    def _whole(self, audio: np.ndarray, rate: float, buffer_size: int) -> np.ndarray:
        """As in a Pedalboard, each effect finishes the piece before the next one starts."""
        members.check_distinct(self)
        for effect in self._effects:
            audio = members.Opener(rate, len(audio), buffer_size).whole(effect, audio)
        return audio if self._effects else audio.copy()

    def __getstate__(self) -> dict[str, Any]:
        return {"effects": [members.frozen(effect) for effect in self._effects]}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._effects = [members.thawed(data) for data in saved["effects"]]

    def __repr__(self) -> str:
        return f"Chain({self._effects!r})"


def checked(effect: Any) -> Any:
    """A list becomes a Pedalboard or, if that could not hold its members, a Chain."""
    if not isinstance(effect, list | tuple):
        return members.checked(effect)
    each = [*map(checked, effect)]
    is_native = all(library.is_a(member, "Plugin") for member in each)
    return library.pedalboard().Pedalboard(each) if is_native else Chain(each)
