"""A preset's MIDI map: which control moves which knob, over what range and along what curve."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rtsep.dsp.knobs import ON_DESK, SILENCE_DB, Knob, Role, role_of
from rtsep.errors import InputError, unknown
from rtsep.store import checks, tables
from rtsep.store.commands import ON_BUTTONS

_BUTTONS = ("toggle", "momentary")
MODES = {
    "cc": ("absolute", "14-bit", "relative-1/127", "relative-63/65", "relative-1/65", *_BUTTONS),
    "nrpn": ("absolute", "14-bit"),
    "note": _BUTTONS,
    "bend": ("absolute",),
}
_KEYS = ("knob", *MODES, "mode", "channel", "range", "curve", "takeover", "value")
_DETENT = (61.5 / 127, 66.5 / 127)
"""CC values 62 to 66 all give a fader's neutral value, so that a hand can find it."""
_FADER_TOP_DB = 12.0


@dataclass(frozen=True)
class Binding:
    knob: str
    """A knob's name, or `id.parameter` for one of the preset's effects."""
    kind: str
    number: int
    mode: str
    channel: int | None
    low: float
    """Where the control starts. For a button, the value that it switches to."""
    high: float
    curve: str
    takeover: bool
    has_values: bool = True
    """False if `low` and `high` wait for the knob of an effect, which is known once it loads."""
    _table: tuple[np.ndarray, np.ndarray] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        travel, (low, high) = np.linspace(0, 1, 129), sorted((self.low, self.high))
        values = (
            np.geomspace(low, high, 129) if self.curve == "log" else np.linspace(low, high, 129)
        )
        knob = ON_DESK.get(self.knob)
        if self.curve == "fader" and knob:
            # A gain falls as on a desk: gently near the top, and steeply to silence at the end.
            top = (
                min(max(knob.default, low), high)
                if knob.unit == "dB" or low < knob.default < high
                else high
            )
            drop = 1 - np.log(1 + 30 * travel) / np.log(31) if knob.unit == "dB" else 1 - travel
            if low < top < high:
                values = np.append(top + (low - top) * drop, [top, high])
                travel = np.append(travel * _DETENT[0], [_DETENT[1], 1])
            elif top == high:
                values = top + (low - top) * drop
            values[0] = low
        object.__setattr__(self, "_table", (travel, values))

    def fitted_to(self, knob: Knob) -> "Binding":
        """Over the knob's own range. A button goes to the end that is further from the preset's."""
        if self.has_values:
            return self
        if self.is_button:
            end = knob.low if 2 * knob.default > knob.low + knob.high else knob.high
            return replace(self, low=end, high=end, has_values=True)
        curve = "log" if knob.low > 0 and (knob.is_log or self.curve == "log") else "linear"
        curve = "linear" if self.curve == "linear" else curve
        return replace(self, low=knob.low, high=knob.high, curve=curve, has_values=True)

    def value(self, position: float) -> float:
        """The knob's value with the control at `position`, from 0 to 1."""
        return float(np.interp(position if self.low < self.high else 1 - position, *self._table))

    def position(self, value: float) -> float:
        travel, values = self._table
        there = travel[values == value]
        position = float(there.mean() if there.size else np.interp(value, values, travel))
        return position if self.low < self.high else 1 - position

    @property
    def numbers(self) -> tuple[int, ...]:
        """A 14-bit control sends its fine byte 32 numbers up."""
        pair = self.kind == "cc" and self.mode == "14-bit"
        return (self.number, self.number + 32) if pair else (self.number,)

    def collides(self, other: "Binding") -> bool:
        channels = None in (self.channel, other.channel) or self.channel == other.channel
        return channels and self.kind == other.kind and bool({*self.numbers} & {*other.numbers})

    def gives_way_to(self, new: "Binding") -> bool:
        """A control moves one knob, and a knob has one fader and one button."""
        return self.collides(new) or (self.knob, self.is_button) == (new.knob, new.is_button)

    @property
    def is_button(self) -> bool:
        return self.mode in _BUTTONS

    @property
    def is_relative(self) -> bool:
        return self.mode.startswith("relative")

    @property
    def is_command(self) -> bool:
        return self.knob in ON_BUTTONS

    @property
    def is_effects(self) -> bool:
        return role_of(self.knob) is Role.EFFECT

    @property
    def is_switch(self) -> bool:
        return self.knob in ON_DESK and ON_DESK[self.knob].is_switch

    @property
    def label(self) -> str:
        kind = self.kind if self.kind in ("note", "bend") else self.kind.upper()
        number = "" if self.kind == "bend" else f" {self.number}"
        toggle = " toggle" if self.kind == "cc" else ""
        mode = {"14-bit": " fine", "absolute": "", "toggle": toggle, "momentary": " held"}
        channel = f" ch {self.channel}" if self.channel else ""
        return kind + number + mode.get(self.mode, " rel") + channel

    @property
    def description(self) -> str:
        if self.is_button:
            return "a button"
        if self.is_relative:
            return "an encoder"
        return "a 14-bit fader" if self.mode == "14-bit" or self.kind == "bend" else "a fader"

    @property
    def entry(self) -> dict[str, Any]:
        """As a map spells it."""
        entry: dict[str, Any] = {"knob": self.knob, self.kind: self.kind == "bend" or self.number}
        entry |= {"mode": self.mode} | ({"channel": self.channel} if self.channel else {})
        if self.is_button:
            return entry if self.is_command else entry | {"value": self.low}
        return entry | {
            "range": [self.low, self.high],
            "curve": self.curve,
            "takeover": self.takeover,
        }


@dataclass(frozen=True)
class MidiSettings:
    bindings: tuple[Binding, ...] = ()
    channel: int | None = None
    ports: tuple[str, ...] = ()
    programs: tuple[str, ...] = ()
    """The preset for each program change, from 0."""
    ignores_programs: bool = False
    """It says `programs = []`, as a drum kit sends one whenever its sound is changed."""


def parse(table: dict[str, Any]) -> MidiSettings:
    tables.only_keys(table, ("channel", "ports", "programs", "map"))
    bindings = []
    for index, entry in enumerate(tables.values(table, "map", dict), 1):
        try:
            bindings += _parse_entry(entry)
        except InputError as error:
            raise InputError(f"in [[midi.map]] number {index}: {error}") from None
    return MidiSettings(
        tuple(bindings),
        tables.whole_number(table, "channel", 1, 16),
        tuple(tables.values(table, "ports", str)),
        tuple(tables.values(table, "programs", str)),
        table.get("programs") == [],
    )


def _parse_entry(entry: dict[str, Any]) -> list[Binding]:
    """An entry that names no control is a knob that MIDI learn has set free."""
    tables.only_keys(entry, _KEYS)
    name = tables.value(entry, "knob", str, "")
    if name not in ON_BUTTONS and not role_of(name):
        raise InputError(unknown("knob", name, [*ON_DESK, *ON_BUTTONS]))
    tables.value(entry, "bend", bool)
    kinds = [kind for kind in MODES if kind in entry and (kind != "bend" or entry[kind])]
    if len(kinds) > 1:
        raise InputError(
            "give one of cc, nrpn, note and bend. Another control needs another entry."
        )
    if not kinds:
        return []
    kind, mode = kinds[0], tables.choice(entry, "mode", MODES[kinds[0]])
    highest = 16383 if kind == "nrpn" else 31 if mode == "14-bit" else 127
    number = 0 if kind == "bend" else tables.whole_number(entry, kind, 0, highest)
    has_values = (
        role_of(name) is not Role.EFFECT or ("value" if mode in _BUTTONS else "range") in entry
    )
    if not has_values:
        low, high = 1.0, 2.0
    elif name in ON_BUTTONS:
        if mode not in _BUTTONS:
            raise InputError(f'{name} needs a button: a note, or a cc with mode = "toggle".')
        low = high = 1.0
    else:
        low, high = _switched_to(name, entry) if mode in _BUTTONS else _range(name, entry)
    curve = tables.choice(entry, "curve", ("fader", "linear", "log"))
    if curve == "log" and min(low, high) <= 0:
        raise InputError("a log curve needs a range above zero.")
    channel = tables.whole_number(entry, "channel", 1, 16)
    takeover = tables.value(entry, "takeover", bool, False)
    return [Binding(name, kind, number or 0, mode, channel, low, high, curve, takeover, has_values)]


def _checked(name: str, value: Any) -> float:
    if name in ON_DESK:
        return checks.knob(name, value, ON_DESK)
    return float(value) if type(value) is bool else tables.finite(name, value)


def _range(name: str, entry: dict[str, Any]) -> tuple[float, float]:
    if "range" not in entry and (knob := ON_DESK.get(name)):
        return (SILENCE_DB, _FADER_TOP_DB) if knob.unit == "dB" else (knob.low, knob.high)
    ends = [_checked(name, end) for end in tables.value(entry, "range", list, [])]
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError(f"{name} needs range = [from, to], with two different numbers.")
    return ends[0], ends[1]


def _switched_to(name: str, entry: dict[str, Any]) -> tuple[float, float]:
    if "value" not in entry and (knob := ON_DESK.get(name)):
        return (knob.high, knob.high) if knob.unit == "switch" else (knob.low, knob.low)
    return (_checked(name, entry["value"]),) * 2
