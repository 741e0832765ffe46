"""Keeps a controller's lamps and motor faders in step with the desk."""

from collections.abc import Sequence

from rtsep.control.messages import decode, encode
from rtsep.control.midi_map import MidiMap
from rtsep.store.bindings import Binding

_ECHO_S, _UNLIKELY_ECHO_S = 1.0, 0.08


class Feedback:
    def __init__(self, midi: MidiMap) -> None:
        self._desk = midi.desk
        self._mapper = midi.mapper
        self._bindings = midi.mapper.bindings
        self._shown: dict[Binding, list[list[int]]] = {}
        self._sent: list[tuple[object, float]] = []
        """Each message that may yet come back, and until when."""
        self._echoes = False

    def start_again(self) -> None:
        self._shown = {}

    def due(self, now_s: float) -> list[list[int]]:
        """What to send: all at first and for each new map, and then whatever has changed."""
        desk, messages = self._desk, []
        with desk.lock:
            if self._mapper.bindings is not self._bindings:
                self._bindings = self._mapper.bindings
                self._shown = {}
            # A lamp's message looks like a press. So unless the first round came back, a quick
            # second press is not to be taken for an echo.
            wait_s = _ECHO_S if self._echoes or not self._shown else _UNLIKELY_ECHO_S
            for binding in (binding for binding in self._bindings if not binding.is_command):
                known, wanted = self._shown.get(binding), self._messages(binding)
                # A motor must not fight the hand that is on it.
                held = known and not binding.is_relative and self._mapper.in_hand(binding)
                if wanted != known and not held:
                    messages += wanted
                self._shown[binding] = wanted
        self._sent = [sent for sent in self._sent if sent[1] > now_s]
        self._sent += [(decode(message), now_s + wait_s) for message in messages]
        return messages

    def is_echo(self, message: Sequence[int], now_s: float) -> bool:
        move = decode(message)
        for sent in self._sent:
            if sent[0] == move and sent[1] > now_s:
                self._sent.remove(sent)
                # A release looks like the echo of a dark lamp, and so proves nothing.
                self._echoes |= bool(move and move.value)
                return bool(self._echoes or not move or move.kind != "note")
        return False

    def _messages(self, binding: Binding) -> list[list[int]]:
        control = self._desk.control(binding.knob)
        wide = binding.mode == "14-bit" or binding.kind == "bend"
        if binding.is_button:
            value = 127 if control.is_held_at(binding.low) else 0
        else:
            value = round(binding.position(control.fader) * (16383 if wide else 127))
        channel = binding.channel or self._mapper.channel or 1
        return encode(binding.kind, channel, binding.number, value, wide=wide)
