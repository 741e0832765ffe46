"""Writes every move on the desk into the MIDI take, whichever view made it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rtsep.control.desk import ON_STAGE, VOLUME, Desk
from rtsep.control.midi_files import Event
from rtsep.control.settings import Scene
from rtsep.live.recorder import MidiTake
from rtsep.store import storage
from rtsep.store.bindings import Binding


class Moves:
    def __init__(self, desk: Desk, now_s: Callable[[], float]) -> None:
        self._desk, self._now_s = desk, now_s
        self._take: MidiTake | None = None
        self._held_back: list[Event] | None = None
        desk.watchers.append(self._moved)

    def record_to(self, take: MidiTake, about: dict[str, str]) -> None:
        with self._desk.lock:
            self._take = take
            self._note_preset(0)
            for name, usual in self._desk.usual.items():
                if self._desk.get(name) != usual:
                    take.add(Event(0, setting=(name, repr(self._desk.get(name)))))
            take.add(Event(0, setting=(ON_STAGE, "1")))
            for setting in about.items():
                take.add(Event(0, setting=setting, is_about_take=True))

    def feed(self, message: Sequence[int]) -> None:
        """A plain fader's own message is kept, for a DAW to show. Of the rest, what they did."""
        with self._desk.lock:
            with self._holding_back() as done:
                used = self._desk.mapper.feed(message)
            if self._take and done and all(map(self._is_plain, used)):
                self._take.add(Event(done[0].time_s, bytes(message)))
            elif self._take:
                for event in done:
                    self._take.add(event)

    def switch(self, scene: Scene) -> None:
        """It is timed by its first knob, as the rest of a switch takes milliseconds."""
        with self._desk.lock:
            with self._holding_back() as done:
                self._desk.switch(scene)
            self._note_preset(done[0].time_s)
            if self._take:
                self._take.add(_setting(done[0].time_s, VOLUME, self._desk.get(VOLUME)))

    @contextmanager
    def _holding_back(self) -> Iterator[list[Event]]:
        self._held_back = []
        try:
            yield self._held_back
        finally:
            self._held_back = None

    def _is_plain(self, binding: Binding) -> bool:
        """Whether the preset alone says what its message means."""
        in_preset = binding in self._desk.scene.preset.midi.bindings
        stateless = binding.mode == "absolute" and binding.kind != "nrpn" and not binding.takeover
        return in_preset and stateless and binding.knob != VOLUME

    def _moved(self, name: str, value: float) -> None:
        if self._held_back is not None:
            self._held_back.append(_setting(self._now_s(), name, value))
        elif self._take:
            self._take.add(_setting(self._now_s(), name, value))

    def _note_preset(self, time_s: float) -> None:
        """By name where a name finds it, so that the performance opens on another machine."""
        path = self._desk.scene.preset.path
        named = path.parent in (storage.SHIPPED, storage.user_folder())
        if self._take:
            self._take.add(Event(time_s, setting=("preset", path.stem if named else str(path))))


def _setting(time_s: float, name: str, value: float) -> Event:
    return Event(time_s, setting=(name, repr(float(value))))
