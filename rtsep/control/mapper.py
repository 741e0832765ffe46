"""Turns MIDI messages into moves on the desk, by a map."""

from collections.abc import Sequence
from dataclasses import dataclass

from rtsep.control import volume
from rtsep.control.desk import Desk
from rtsep.control.messages import NRPN, NRPN_FINE, Decoder, Move, decode
from rtsep.dsp.knobs import Knob, Role
from rtsep.store.bindings import Binding
from rtsep.store.commands import Command

_PICK_UP = 2.5 / 127
_CLICK_DB = 0.5
_PRESSED, _RELEASED = 64, 48
"""Apart, so that a half-damper pedal which wavers on its way is still pressed once."""


@dataclass
class _Physical:
    """What is known of one physical control."""

    binding: Binding
    position: float | None = None
    left_at: float | None = None
    """The knob's value when this control last moved it. Another value means another hand."""
    coarse: int | None = None
    fine: int = 0
    fine_came: bool = False
    waiting: bool = False
    """Whether it must reach its knob's value before it moves it."""

    def has(self, value: float) -> bool:
        return self.left_at is not None and abs(value - self.left_at) < 1e-5


@dataclass
class _Switch:
    """Tells a CC's presses and releases from all else that a pedal sends on its way."""

    value: int | None = None
    is_down: bool = False
    is_continuous: bool = False

    def edge(self, value: int) -> bool | None:
        """True for a press, False for a release, and None for neither."""
        last, was_down, self.value = self.value, self.is_down, value
        self.is_down = value > _RELEASED if was_down else value >= _PRESSED
        self.is_continuous |= last not in (None, value) and self.is_down == was_down
        # Some switches send their press again and again, and never a release.
        is_repeat = value == last and self.is_down and not self.is_continuous
        is_first = last is None and (self.is_down or value == 0)
        return self.is_down if self.is_down != was_down or is_repeat or is_first else None


class Mapper:
    def __init__(self, desk: Desk, *, live: bool) -> None:
        self._desk = desk
        self._is_live = live
        self._switches: dict[tuple[int, int], _Switch] = {}
        self._all: dict[Binding, _Physical] = {}
        self.use([], None)

    def use(self, bindings: Sequence[Binding], channel: int | None) -> None:
        """Through a change of map, a pedal stays down and a fader where it is."""
        self.bindings = bindings
        self.channel = channel
        known = self._all if self._is_live else {}
        self._all = {binding: known.get(binding) or _Physical(binding) for binding in bindings}
        self._controls: dict[tuple[str, int], list[_Physical]] = {}
        for binding, control in self._all.items():
            for number in binding.numbers:
                self._controls.setdefault((binding.kind, number), []).append(control)
        # Some controllers have plain faders on the numbers that choose an NRPN.
        plain = {("cc", NRPN), ("cc", NRPN_FINE)} & self._controls.keys()
        self._decode = decode if plain else Decoder()
        buttons = {(binding.knob, binding.low) for binding in bindings if binding.is_button}
        for name, on_desk in self._desk.controls.items() if bindings else ():
            if any((name, value) not in buttons for value in on_desk.holds):
                self._desk.turn(name, 0)  # No button is left to undo it, so the fader takes over.

    def program(self, message: Sequence[int]) -> int | None:
        """The program that a message asks for, if any."""
        move = decode(message)
        asks = move and move.kind == "program" and self.channel in (None, move.channel)
        return move.number if move and asks else None

    def feed(self, message: Sequence[int]) -> list[Binding]:
        """Act on a message. Returns the bindings that have a use for it."""
        with self._desk.lock:
            move = self._decode(message)
            controls = self._reached(move)
            has_button = any(control.binding.is_button for control in controls)
            pressed = self._edge(move) if move and has_button else None
            for control in controls:
                if move and not control.binding.is_button:
                    self._turn(control, move)
                elif pressed is not None:
                    self._switch(control.binding, pressed)
            return [control.binding for control in controls]

    def overhear(self, messages: Sequence[Sequence[int]]) -> None:
        """Note where faders were left while they were learned. Each must then find its knob."""
        for move in map(self._decode, messages):
            for control in self._reached(move):
                if move and not control.binding.is_button and not control.binding.is_relative:
                    control.position = _position(control, move)
                    control.waiting = True
                elif move and control.binding.is_button:
                    self._edge(move)

    def let_go(self) -> None:
        """A controller was plugged in, so where its faders are is not known."""
        for control in self._all.values():
            control.position = control.left_at = None
        self._switches.clear()

    def in_hand(self, binding: Binding) -> bool:
        """Whether this control put its knob where it is."""
        return self._all[binding].has(self._desk.control(binding.knob).fader)

    def _reached(self, move: Move | None) -> list[_Physical]:
        if not move:
            return []
        return [
            control
            for control in self._controls.get((move.kind, move.number), ())
            if (control.binding.channel or self.channel or move.channel) == move.channel
        ]

    def _edge(self, move: Move) -> bool | None:
        if move.kind != "cc":
            return move.value > 0
        return self._switches.setdefault((move.channel, move.number), _Switch()).edge(move.value)

    def _switch(self, binding: Binding, pressed: bool) -> None:
        desk = self._desk
        if binding.is_command:
            if pressed or binding.mode == "momentary":  # A latching switch sends each in turn.
                desk.command(Command(binding.knob))
            return
        is_engaged = desk.control(binding.knob).is_held_at(binding.low)
        if pressed and not is_engaged:
            desk.hold(binding.knob, binding.low)
        elif is_engaged and pressed == (binding.mode == "toggle"):
            desk.release(binding.knob, binding.low, is_toggle=pressed)

    def _turn(self, control: _Physical, move: Move) -> None:
        desk, binding = self._desk, control.binding
        on_desk = desk.control(binding.knob)
        if binding.is_relative:
            clicks = _clicks(binding.mode, move.value)
            wanted = _clicked(control, clicks, on_desk.knob, on_desk.fader, desk.on_stage)
        else:
            wanted = self._faded(control, move)
        if wanted is not None:
            desk.slide(binding.knob, round(wanted) if on_desk.knob.is_switch else wanted)
            control.left_at = desk.control(binding.knob).fader

    def _faded(self, control: _Physical, move: Move) -> float | None:
        """Where a fader puts its knob, or None if it has yet to reach that."""
        binding = control.binding
        last = control.position
        position = _position(control, move)
        if position is None:
            return None
        control.position = position
        now, wanted = self._desk.control(binding.knob).fader, binding.value(position)
        is_rising = last is not None and wanted > binding.value(last)
        must_reach = binding.takeover or control.waiting or self._jumps(binding, wanted, is_rising)
        if must_reach and not control.has(now):
            target = binding.position(now)
            crossed = last is not None and (last - target) * (position - target) <= 0
            if not crossed and abs(position - target) > _PICK_UP:
                return None
        control.waiting = False
        return wanted

    def _jumps(self, binding: Binding, wanted: float, is_rising: bool) -> bool:
        """Whether a fader that stands above its knob would raise the volume by being touched."""
        desk = self._desk
        control = desk.control(binding.knob)
        if control.knob.role is Role.VOLUME:
            return desk.on_stage and wanted > control.fader
        return (
            self._is_live and not is_rising and volume.raises(desk.controls, control.slid(wanted))
        )


def _position(control: _Physical, move: Move) -> float | None:
    binding = control.binding
    if binding.mode != "14-bit":
        if move.fine:
            return None
        return _centred(move.value, 8192) if binding.kind == "bend" else move.value / 127
    # Each byte keeps the other as it last was, so they may come in either order. But a sender
    # that skips the fine byte means zero by it.
    fine = move.fine or move.number != binding.number
    if fine:
        control.fine = move.value
    else:
        control.coarse, control.fine = move.value, control.fine if control.fine_came else 0
    control.fine_came = fine
    return None if control.coarse is None else _centred(128 * control.coarse + control.fine, 8192)


def _clicked(
    control: _Physical, clicks: int, knob: Knob, now: float, on_stage: bool
) -> float | None:
    """Where an encoder puts its knob. One that is past the end of its range only comes back."""
    binding = control.binding
    if on_stage and knob.is_gain and binding.curve == "fader":
        low, high = sorted((binding.low, binding.high))
        step = clicks * _CLICK_DB * (1 if binding.low < binding.high else -1)
        return min(max(now + step, min(low, now)), max(high, now))
    last = control.position
    start = last if last is not None and control.has(now) else binding.position(now)
    control.position = min(max(start + clicks / 127, 0), 1)
    return None if control.position == start else binding.value(control.position)


def _centred(value: int, centre: int) -> float:
    """From 0 to 1, with `centre` at exactly a half although it has one step fewer above it."""
    return 0.5 + (value - centre) / (2 * (centre - (value > centre)))


def _clicks(mode: str, value: int) -> int:
    if mode == "relative-63/65":
        return value - 64
    if value < 64:
        return value
    return value - 128 if mode == "relative-1/127" else 64 - value
