"""Writes every move on the desk into the MIDI take, whichever view made it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rtsep.control.midi_files import PRESET, PRESET_TEXT, RULES, Event
from rtsep.control.midi_map import MidiMap
from rtsep.control.settings import LoadedPreset
from rtsep.dsp.knobs import VOLUME, Role, named
from rtsep.live.recorder import MidiTake
from rtsep.store import presets
from rtsep.store.bindings import Binding


class Moves:
    def __init__(self, midi: MidiMap, now_s: Callable[[], float]) -> None:
        self._mapper = midi.mapper
        self._desk = midi.desk
        self._now_s = now_s
        self._take: MidiTake | None = None
        self._noted_map: Sequence[Binding] = ()
        """That of the preset as the take has it, which MIDI learn may have changed since."""
        self._held_back: list[Event] | None = None
        self._desk.knob_watchers.append(self._moved)
        self._desk.command_watchers.append(self._moved)

    def record_to(self, take: MidiTake, about: dict[str, str]) -> None:
        desk = self._desk
        with desk.lock:
            self._take = take
            moved = [name for name in desk.controls if desk.get(name) != desk.preset_value(name)]
            self._note_preset(0, moved)
            take.add(Event(0, setting=(RULES, str(desk.rules.value))))
            for setting in about.items():
                take.add(Event(0, setting=setting, is_about_take=True))

    def feed(self, message: Sequence[int]) -> None:
        """A plain fader's own message is kept, for a DAW to show. Of the rest, what they did."""
        with self._desk.lock:
            with self._holding_back() as done:
                used = self._mapper.feed(message)
            if self._take and done and all(map(self._is_plain, used)):
                self._take.add(Event(done[0].time_s, bytes(message)))
            elif self._take:
                for event in done:
                    self._take.add(event)

    def switch(self, loaded: LoadedPreset, *, recalls_volume: bool) -> None:
        """It is timed by its first knob, as the rest of a switch takes milliseconds."""
        with self._desk.lock:
            with self._holding_back() as done:
                self._desk.switch(loaded, recalls_volume=recalls_volume)
            time_s = done[0].time_s if done else self._now_s()
            self._note_preset(time_s, named(Role.VOLUME, Role.STEM))

    @contextmanager
    def _holding_back(self) -> Iterator[list[Event]]:
        self._held_back = []
        try:
            yield self._held_back
        finally:
            self._held_back = None

    def _is_plain(self, binding: Binding) -> bool:
        """Whether the preset alone says what its message means."""
        is_stateless = (
            binding.mode == "absolute" and binding.kind != "nrpn" and not binding.takeover
        )
        if not is_stateless or binding.knob == VOLUME or self._desk.control(binding.knob).holds:
            return False
        return binding in self._noted_map

    def _moved(self, name: str, value: float) -> None:
        if self._held_back is not None:
            self._held_back.append(_setting(self._now_s(), name, value))
        elif self._take:
            self._take.add(_setting(self._now_s(), name, value))

    def _note_preset(self, time_s: float, knobs: Sequence[str]) -> None:
        """Its settings, which `save` may change, and its name or else its path.

        knobs: those that may not be as the preset has them.
        """
        called = presets.name_or_path(self._desk.preset.path)
        if self._take:
            self._noted_map = self._desk.preset.midi.bindings
            self._take.add(Event(time_s, setting=(PRESET_TEXT, self._desk.preset.text)))
            self._take.add(Event(time_s, setting=(PRESET, called)))
            for name in knobs:
                self._take.add(_setting(time_s, name, self._desk.get(name)))


def _setting(time_s: float, name: str, value: float) -> Event:
    return Event(time_s, setting=(str(name), repr(float(value))))
