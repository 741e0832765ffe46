"""The performer's hands: MIDI and keys on the desk, MIDI learn, and the record of every move."""

import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from rtsep.control import midi_learn
from rtsep.control.desk import Desk, Scene
from rtsep.control.mapper import Mapper, decode
from rtsep.control.midi_files import Event
from rtsep.errors import InputError
from rtsep.live.ports.midi import Ports
from rtsep.live.recorder import MidiTake
from rtsep.store import storage

_SCAN_S, _RETRY_S, _LEARN_S = 0.1, 2.0, 0.8


class Controller:
    def __init__(
        self,
        desk: Desk,
        ports: Ports,
        now_s: Callable[[], float],
        switch: Callable[[str | Path], threading.Event],
        say: Callable[[str], None],
    ) -> None:
        self._desk, self.ports, self._now_s, self._switch, self._say = (
            desk,
            ports,
            now_s,
            switch,
            say,
        )
        self.ports_lock = threading.Lock()
        """Held to keep this thread off the ports, as while JACK restarts."""
        self._take: MidiTake | None = None
        self.learning: str | None = None
        self._heard: list[Sequence[int]] = []
        self._first_heard = 0.0

    def record_to(self, take: MidiTake) -> None:
        self._take = take
        self._note_preset(0)
        for name, usual in self._desk.scene.preset.knobs.items():
            if self._desk.get(name) != usual:
                take.add(Event(0, setting=(name, repr(self._desk.get(name)))))

    def set(self, name: str, value: float) -> None:
        self._desk.set(name, value)
        self._note(setting=(name, repr(value)))

    def switch(self, scene: Scene) -> None:
        self._desk.switch(scene)
        self._note_preset(self._now_s())

    def learn(self, knob: str | None) -> None:
        """Bind the next control that moves to `knob`. None calls it off."""
        self._heard, self.learning = [], knob

    def run(self, stop: threading.Event) -> None:
        scanned = retried = time.monotonic()
        while not stop.is_set():
            time.sleep(0.001 if self.ports.connected else 0.05)
            if not self.ports_lock.acquire(blocking=False):
                continue
            try:
                if (now := time.monotonic()) - retried > _RETRY_S:
                    self.ports.find_backends()
                    retried = now
                if now - scanned > _SCAN_S:
                    self.ports.scan()
                    scanned = now
                messages = list(self.ports.messages())
            finally:
                self.ports_lock.release()
            try:
                self._receive(messages, stop)
            except InputError as error:
                self._say(f"error: {error}")

    def _receive(self, messages: list[list[int]], stop: threading.Event) -> None:
        if knob := self.learning:
            self._listen(knob, messages)
            # A kill switch that was being held must still let go.
            messages = [
                m for m in messages if (move := decode(m)) and move[0] == "note" and not move[3]
            ]
        presets = [self._desk.program(message) for message in messages]
        last = max((index for index, preset in enumerate(presets) if preset), default=-1)
        for index, (message, preset) in enumerate(zip(messages, presets, strict=True)):
            if preset and index == last:
                done = self._switch(preset)  # What follows is meant for the new preset.
                while not done.wait(0.05) and not stop.is_set():
                    pass
            elif self._desk.mapper.feed(message):
                self._note(bytes(message))

    def _listen(self, knob: str, messages: list[list[int]]) -> None:
        """One message cannot tell a fader from an encoder or a 14-bit pair, so hear a few."""
        if not self._heard:
            if not midi_learn.recognise(messages):
                return
            self._first_heard = time.monotonic()
        self._heard += messages
        if time.monotonic() - self._first_heard > _LEARN_S and (
            control := midi_learn.recognise(self._heard)
        ):
            try:
                desk = self._desk
                preset = midi_learn.save(desk.scene.preset, knob, control)
                desk.scene, desk.mapper = (
                    desk.scene._replace(preset=preset),
                    Mapper(preset.midi, desk),
                )
                self._say(f"{knob} is learned, and saved in {preset.path}")
            finally:
                self.learn(None)

    def _note_preset(self, time_s: float) -> None:
        """By name where a name finds it, so that the performance opens on another machine."""
        path = self._desk.scene.preset.path
        named = path.parent in (storage.SHIPPED, storage.user_folder())
        if self._take:
            self._take.add(Event(time_s, setting=("preset", path.stem if named else str(path))))

    def _note(self, message: bytes = b"", setting: tuple[str, str] | None = None) -> None:
        if self._take:
            self._take.add(Event(self._now_s(), message, setting))
