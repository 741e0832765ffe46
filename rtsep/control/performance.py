"""Plays audio through the engine and a rack, and moves the desk at each event's own frame."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np

from rtsep.control.desk import Desk, Rules
from rtsep.control.midi_files import PRESET, PRESET_TEXT, RULES, Event
from rtsep.control.midi_map import MidiMap
from rtsep.control.settings import LoadedPreset
from rtsep.dsp.constants import MIX
from rtsep.dsp.core import Core
from rtsep.dsp.faders import Faders, TimedFaders
from rtsep.dsp.knobs import Role, role_of
from rtsep.effects.chains import Chains
from rtsep.effects.handover import Handover
from rtsep.effects.rack import Rack
from rtsep.effects.streams import Stream, skipping
from rtsep.errors import InputError
from rtsep.store import presets
from rtsep.store.commands import Command
from rtsep.store.presets import Preset

Playable = tuple[LoadedPreset, Chains]

_LONGEST_PIECE = 1 << 16
"""So that a long piece does not exist seven times over."""


class Performance:
    """A `Stream` from the input to the remix. Times are counted on the input."""

    def __init__(
        self,
        core: Core,
        first: Playable,
        load: Callable[[str | Path | Preset], Playable],
        frame: int | None = None,
    ) -> None:
        """load: for a change of preset. It gives the same chains for the same effects.

        frame: that of the input which the engine will give next, if it has already begun.
        """
        self._core = core
        self._load = load
        self.desk = Desk(core, first[0])
        self._chains = first[1]
        self._midi = MidiMap(self.desk)
        self._events: deque[Event] = deque()
        self._frame = -core.latency_samples if frame is None else frame
        self._tracks = skipping(max(-self._frame, 0), core.separate)
        self._handover = Handover(core.sample_rate)
        self._racks: dict[int, Rack] = {}
        self._rack: Rack | None = None
        self._in_place: Mapping[str, Stream] = {}
        self._is_take = False
        self._text: str | None = None
        """The settings that a take carries for the preset that it names next."""
        self.desk.knob_watchers.append(self._move_effect)

    def start(
        self,
        events: Iterable[Event],
        knobs: Mapping[str, float] = {},
        *,
        keeps_preset: bool = False,
        in_place: Mapping[str, Stream] = {},
    ) -> None:
        """What is set at time zero holds from the first sample, but for what these override.

        in_place: effects in place of the first preset's, by place.
        """
        self._events = deque(events)
        while self._events and self._events[0].time_s == 0:
            event = self._events.popleft()
            if keeps_preset and self._preset_of(event):
                self._text = None
            else:
                self._apply(event)
        for name, value in knobs.items():
            self.desk.set(name, value)
        self._in_place = in_place
        self._enter(self._core.knobs, at_once=True)

    def follow(self, events: Iterable[Event]) -> None:
        """In place of those that are still to come. Any that are past are caught up with."""
        self._events = deque(events)

    def _next_event(self) -> float:
        """Its frame."""
        return round(self._events[0].time_s * self._core.sample_rate) if self._events else np.inf

    def __call__(self, block: np.ndarray) -> np.ndarray:
        pieces = [block[:, :0]]
        while block.shape[1]:
            longest = _LONGEST_PIECE - min(self._frame, 0)
            if (due := int(min(block.shape[1], longest, self._next_event() - self._frame))) > 0:
                if self._rack:
                    self._rack.dry_gain = self.desk.dry_gain
                tracks = np.ascontiguousarray(self._tracks(block[:, :due]))
                pieces.append(self._handover(tracks)[MIX])
                block = block[:, due:]
                self._frame += due
            else:
                self._apply(self._events.popleft())
        return np.concatenate(pieces, axis=1)

    def _preset_of(self, event: Event) -> str | Path | None:
        name, value = event.setting or ("", "")
        return value if name == PRESET else self._midi.program(event.message)

    def _apply(self, event: Event) -> None:
        name, value = event.setting or ("", "")
        self._is_take |= name == PRESET
        if name == PRESET_TEXT:
            self._text = value
        elif preset := self._preset_of(event):
            text, self._text = self._text, None
            self._switch(preset if text is None else presets.as_played(text, preset))
        elif name:
            try:
                self._set(name, _number(value))
            except InputError as error:
                raise InputError(f"in the automation at {event.time_s:.1f} s: {error}") from None
        else:
            self._midi.mapper.feed(event.message)

    def _set(self, name: str, value: float) -> None:
        """A take also notes commands and the thru's effects, which a render lacks."""
        if name == RULES:
            self.desk.play_by(Rules.OUTPUT_ONLY if value == 1 else Rules.STAGE)
            self._midi.go_on_stage()
        elif name not in tuple(Command) and (
            name in self.desk.controls or not self._is_left_out(name)
        ):
            self.desk.set(name, value)

    def _is_left_out(self, name: str) -> bool:
        return any(
            name.rpartition(".")[0] in ids for ids in self.desk.loaded.effects.left_out.values()
        )

    def _move_effect(self, name: str, value: float) -> None:
        if role_of(name) is Role.EFFECT:
            rack = self._racks.get(id(self._chains))
            self._chains.set(name, value, at_once=not rack or not self._handover.is_heard(rack))

    def _switch(self, preset: str | Path | Preset) -> None:
        old_knobs = self._core.knobs.copy()
        loaded, self._chains = self._load(preset)
        self.desk.switch(loaded)
        for knob in loaded.knobs:  # These chains may have been played, and moved, before.
            self._move_effect(knob.name, knob.default)
        if self._rack:
            self._enter(old_knobs)

    def _enter(self, old_knobs: np.ndarray, *, at_once: bool = False) -> None:
        core, on_stage = self._core, self.desk.on_stage
        if id(self._chains) not in self._racks:
            by_place, self._in_place = {**self._chains.by_place, **self._in_place}, {}
            is_timed = by_place and not on_stage
            faders = (TimedFaders if is_timed else Faders)(
                core.knobs, core.sample_rate, quick=on_stage
            )
            self._racks[id(self._chains)] = Rack(faders, by_place)
        self._rack = self._racks[id(self._chains)]
        # Up to 0.3.0, the stage cut the tails.
        self._handover.rings_out = self.desk.rules is Rules.STAGE or not self._is_take
        self._handover.switch(self._rack, old_knobs, at_once=at_once)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f'"{text[:100]}" is not a number.') from None
