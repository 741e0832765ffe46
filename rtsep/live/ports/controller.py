"""The MIDI thread: messages to the desk, values back to the controller, and MIDI learn."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path

from rtsep.control import midi_learn
from rtsep.control.feedback import Feedback
from rtsep.control.messages import decode
from rtsep.control.midi_map import MidiMap
from rtsep.control.recognition import Listener
from rtsep.errors import InputError
from rtsep.live.moves import Moves
from rtsep.live.notices import Notices
from rtsep.live.ports.midi import Ports

_FEEDBACK_S, _SCAN_S, _RETRY_S = 0.02, 0.1, 2.0
_BURST_S = 0.05
"""What comes so soon after a program change is meant for the new preset, and waits for it."""


class Controller:
    def __init__(
        self,
        midi: MidiMap,
        ports: Ports,
        moves: Moves,
        switch: Callable[[str | Path], threading.Event],
        notices: Notices,
    ) -> None:
        self.ports = ports
        self._midi = midi
        self._moves = moves
        self._switch = switch
        self._notices = notices
        self._feedback = Feedback(midi)
        self._listener: Listener | None = None
        self._off = threading.Event()
        self._closed = threading.Event()
        self._switched = threading.Event()
        self._asked_at = -_BURST_S
        self._for_next_preset: list[list[int]] = []
        self._last: dict[float, float] = {}
        self.opened: Future[None] = Future()
        """Done once the ports have been looked for. It raises if a name fits several."""
        self.on_learned: Callable[[], None] = lambda: None

    @property
    def learning(self) -> str | None:
        listener = self._listener
        return listener.knob if listener else None

    def learn(self, knob: str | None) -> None:
        """Bind the next control that moves to `knob`. None calls it off."""
        self._listener = Listener(knob) if knob else None

    @contextmanager
    def off_the_ports(self) -> Iterator[None]:
        """libjack frees a dead server's clients when a new one connects, so ours close first."""
        self._closed.clear()
        self._off.set()
        self._closed.wait(5)
        try:
            yield
        finally:
            self._last = {}
            self._off.clear()

    def run(self, stop: threading.Event) -> None:
        try:
            self.ports.find_backends()
            self.ports.scan(strict=True)
            self.opened.set_result(None)
            while not stop.is_set():
                time.sleep(0.0005 if self.ports.connected else 0.02)
                if self._off.is_set():
                    self.ports.close()
                    self._closed.set()
                    continue
                try:
                    self._poll(time.monotonic())
                except InputError as error:
                    self._notices.error(str(error))
        except Exception as error:
            if self.opened.done():
                raise
            self.opened.set_exception(error)
        finally:
            self.ports.close()

    def _due(self, every_s: float, now: float) -> bool:
        if due := now - self._last.get(every_s, -every_s) >= every_s:
            self._last[every_s] = now
        return due

    def _poll(self, now: float) -> None:
        if self._due(_RETRY_S, now):
            self.ports.find_backends()
        if self._due(_SCAN_S, now) and self.ports.scan():
            self._midi.mapper.let_go()
            self._feedback.start_again()
        messages = [m for m in self.ports.messages() if not self._feedback.is_echo(m, now)]
        if listener := self._listener:
            self._listen(listener, messages, now)
            messages = [message for message in messages if self._lets_go(message)]
        self._receive(messages, now)
        if self.ports.sending and self._due(_FEEDBACK_S, now) and not self._listener:
            self.ports.send(self._feedback.due(now))

    def _lets_go(self, message: list[int]) -> bool:
        """A kill switch that was being held when learning began must still let go."""
        move = decode(message)
        if not move or move.value:
            return False
        held = [b for b in self._midi.mapper.bindings if b.mode == "momentary" and not b.is_command]
        return any((binding.kind, binding.number) == (move.kind, move.number) for binding in held)

    def _receive(self, messages: list[list[int]], now: float) -> None:
        """Of several program changes, only the last counts."""
        if self._switched.is_set():
            messages, self._for_next_preset = self._for_next_preset + messages, []
        presets = [self._midi.program(message) for message in messages]
        last = max((index for index, preset in enumerate(presets) if preset), default=-1)
        for index, (message, preset) in enumerate(zip(messages, presets, strict=True)):
            if not preset:
                self._feed_or_keep(message, now)
            elif index == last:
                self._switched = self._switch(preset)
                self._asked_at = now

    def _feed_or_keep(self, message: list[int], now: float) -> None:
        if not self._switched.is_set() and now - self._asked_at < _BURST_S:
            self._for_next_preset.append(message)
            return
        # A control's later move, such as its release, overtakes one that is being kept.
        kept, own = self._for_next_preset, _control_of(message)
        self._for_next_preset = [each for each in kept if _control_of(each) != own]
        self._moves.feed(message)

    def _listen(self, listener: Listener, messages: list[list[int]], now: float) -> None:
        if not (control := listener.hear(messages, now)):
            return
        self._listener = None
        binding, preset = midi_learn.teach(self._midi, listener, control)
        found = f"{listener.knob} is learned, as {binding.description} ({binding.label}),"
        if isinstance(preset, InputError):
            self._notices.warn(f"{found} but only for this run: {preset}")
        else:
            self._notices.info(f"{found} and saved in {preset.path}")
        self.on_learned()


def _control_of(message: list[int]) -> tuple[str, int, int] | None:
    move = decode(message)
    return (move.kind, move.channel, move.number) if move else None
