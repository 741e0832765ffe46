"""Turns MIDI messages into knob moves, by a preset's map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from rtsep.store.bindings import Binding, MidiSettings

NOTE_OFF, NOTE_ON, CC, PROGRAM, BEND = 0x80, 0x90, 0xB0, 0xC0, 0xE0
_PICK_UP = 2.5 / 127


class Knobs(Protocol):
    def get(self, name: str) -> float: ...

    def set(self, name: str, value: float) -> None: ...


@dataclass
class _Control:
    """What is known of one physical control."""

    binding: Binding
    position: float | None = None
    left_at: float | None = None
    """The knob's value when this control last moved it. Another value means another hand."""
    coarse: int | None = None
    fine: int = 0
    fine_came: bool = False
    before_switch: float | None = None


def decode(message: Sequence[int]) -> tuple[str, int, int, int] | None:
    """The kind, channel, number and value of a message that can move a knob or choose a preset."""
    if len(message) < 2 or max(message[1:]) > 127:
        return None
    status, channel = message[0] & 0xF0, (message[0] & 0x0F) + 1
    if status == PROGRAM:
        return "program", channel, message[1], 0
    if len(message) != 3:
        return None
    if status == BEND:
        return "bend", channel, 0, message[1] + 128 * message[2]
    if status in (NOTE_ON, NOTE_OFF):
        return "note", channel, message[1], message[2] if status == NOTE_ON else 0
    return ("cc", channel, message[1], message[2]) if status == CC else None


class Mapper:
    def __init__(self, settings: MidiSettings, knobs: Knobs) -> None:
        self._channel, self._knobs = settings.channel, knobs
        self._controls: dict[tuple[str, int], list[_Control]] = {}
        self._switched: dict[str, _Control] = {}
        for binding in settings.bindings:
            control = _Control(binding)
            for number in binding.numbers:
                self._controls.setdefault((binding.kind, number), []).append(control)

    def program(self, message: Sequence[int]) -> int | None:
        """The program that a message asks for, if any."""
        kind, channel, number, _ = decode(message) or ("", 0, 0, 0)
        return number if kind == "program" and self._channel in (None, channel) else None

    def feed(self, message: Sequence[int]) -> bool:
        """Act on a message. Returns whether the map has a use for it."""
        kind, channel, number, value = decode(message) or ("", 0, 0, 0)
        used = False
        for control in self._controls.get((kind, number), ()):
            if (control.binding.channel or self._channel or channel) == channel:
                used = True
                if kind == "note":
                    self._switch(control, pressed=value > 0)
                else:
                    self._turn(control, number, value)
        return used

    def _switch(self, control: _Control, *, pressed: bool) -> None:
        binding, now = control.binding, self._knobs.get(control.binding.knob)
        engaged = abs(now - binding.low) < 1e-5
        if pressed and not engaged:
            control.before_switch, self._switched[binding.knob] = now, control
            self._knobs.set(binding.knob, binding.low)
        elif engaged and pressed == (binding.mode == "toggle"):
            # A knob that was already there when its toggle is first pressed comes back to neutral.
            back = control.before_switch
            if back is None and pressed:
                back = binding.neutral
            if back is not None:
                self._knobs.set(binding.knob, back)
            control.before_switch = None

    def _turn(self, control: _Control, number: int, value: int) -> None:
        binding = control.binding
        # Under a kill switch, a fader sets the value that comes back when the switch lets go.
        switch = self._switched.get(binding.knob)
        now = self._knobs.get(binding.knob)
        if switch and (switch.before_switch is None or abs(now - switch.binding.low) > 1e-5):
            switch = None
        if switch and switch.before_switch is not None:
            now = switch.before_switch
        position = _moved(control, number, value, now)
        if position is None:
            return
        wanted = binding.value(position)
        wanted = round(wanted) if binding.is_switch else wanted
        if switch:
            control.left_at = switch.before_switch = wanted
        else:
            self._knobs.set(binding.knob, wanted)
            control.left_at = self._knobs.get(binding.knob)


def _moved(control: _Control, number: int, value: int, now: float) -> float | None:
    """Where a message puts a control, or None if the knob, which is at `now`, is not to follow."""
    binding, last = control.binding, control.position
    in_hand = control.left_at is not None and abs(now - control.left_at) < 1e-5
    if binding.mode.startswith("relative"):
        start = last if in_hand and last is not None else binding.position(now)
        control.position = min(max(start + _clicks(binding.mode, value) / 127, 0), 1)
        return None if control.position == start else control.position
    if binding.mode == "14-bit":
        # Each byte keeps the other as it last was, so they may come in either order. But a sender
        # that skips the fine byte means zero by it.
        if number == binding.number:
            control.coarse, control.fine = value, control.fine * control.fine_came
        else:
            control.fine = value
        control.fine_came = number != binding.number
        if control.coarse is None:
            return None
        position = _centred(128 * control.coarse + control.fine, 8192)
    else:
        position = _centred(value, 8192) if binding.kind == "bend" else value / 127
    control.position = position
    if binding.takeover and not in_hand:
        target = binding.position(now)
        crossed = last is not None and (last - target) * (position - target) <= 0
        if not crossed and abs(position - target) > _PICK_UP:
            return None
    return position


def _centred(value: int, centre: int) -> float:
    """From 0 to 1, with `centre` at exactly a half although it has one step fewer above it."""
    return 0.5 + (value - centre) / (2 * (centre - (value > centre)))


def _clicks(mode: str, value: int) -> int:
    if mode == "relative-63/65":
        return value - 64
    if value < 64:
        return value
    return value - 128 if mode == "relative-1/127" else 64 - value
