"""The knobs, each declared once. The API, flags, presets, MIDI, views and plugin read this table.

A knob's position is its parameter number in saved DAW projects, so new knobs go at the end.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

SILENCE_DB = -60.0
"""The bottom of every gain's range, which is silence."""


class Role(Enum):
    """Code that wants a kind of knob asks for its role, and never lists names."""

    VOLUME = auto()  # The whole output's level.
    STEM = auto()  # Mixes the two stems, in `synthesis/faders.py`.
    PIECE = auto()  # The level of a kit piece, in `synthesis/smoothing.py`.
    MASK = auto()  # Shapes the separation itself.
    BYPASS = auto()
    HOST = auto()  # The live host's own. The engine does not have it, and no preset sets it.
    EFFECT = auto()  # A parameter of one of a preset's effects, named `id.parameter`.


class Knob(NamedTuple):
    name: str
    role: Role
    label: str
    """As a musician knows it."""
    low: float
    high: float
    default: float
    unit: str
    """"dB", "switch", an effect's own, or nothing for a plain number."""
    help: str
    choices: tuple[str, ...] = ()
    """Of an effect's parameter that is a list. Its value is then the number of one, from 0."""

    @property
    def is_gain(self) -> bool:
        return self.unit == "dB" and self.role is not Role.EFFECT

    @property
    def is_switch(self) -> bool:
        return self.unit == "switch"

    @property
    def is_level(self) -> bool:
        """Whether it says how loud something is."""
        return self.is_gain or self.role is Role.STEM

    @property
    def is_log(self) -> bool:
        """Whether its travel is better even in ratios, as a frequency's or a time's is."""
        return self.role is Role.EFFECT and 0 < 20 * self.low <= self.high

    def position(self, value: float) -> float:
        """Along an even travel, from 0 to 1."""
        scale = math.log if self.is_log else float
        span = scale(self.high) - scale(self.low)
        return (scale(self.clipped(value)) - scale(self.low)) / span if span else 0.0

    def value_at(self, position: float) -> float:
        if self.is_log:
            return self.clipped(self.low * (self.high / self.low) ** position)
        return self.clipped(self.low + (self.high - self.low) * position)

    def clipped(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def show(self, value: float) -> str:
        if self.is_switch:
            return "on" if value >= 0.5 else "off"
        if self.choices:
            return self.choices[round(self.clipped(value))]
        if self.is_gain:
            return "silent" if value <= self.low else f"{value:+.1f} dB"
        if self.role is Role.EFFECT:
            return f"{value:.{4 if abs(value) < 9999 else 6}g} {self.unit}".strip()
        return f"{value:.2f}"


def _gain(name: str, role: Role, label: str, what: str) -> Knob:
    return Knob(name, role, label, SILENCE_DB, 24.0, 0.0, "dB", f"Gain of {what}")


def _mask(name: str, low: float, high: float, default: float, help: str) -> Knob:
    return Knob(name, Role.MASK, name.title(), low, high, default, "", help)


_TABLE = (
    _gain("drums_db", Role.STEM, "Drums", "the drums"),
    _gain("harmonic_db", Role.STEM, "Band", "everything but the drums"),
    Knob(
        "balance",
        Role.STEM,
        "Balance",
        -1.0,
        1.0,
        0.0,
        "",
        "Crossfade from harmonic only to drums only",
    ),
    _gain("kick_db", Role.PIECE, "Kick", "the kick"),
    _gain("snare_db", Role.PIECE, "Snare", "the snare"),
    _gain("cymbals_db", Role.PIECE, "Cymbals", "the cymbals and hi-hats"),
    _mask("sharpness", 0.25, 4.0, 1.0, "Higher leaks less, lower sounds smoother"),
    _mask("decay", 0.0, 1.0, 0.5, "How much of a hit's tail counts as drums"),
    _mask("adapt", 0.0, 1.0, 0.5, "How fast the harmonic templates follow the music"),
    _mask("refine", 0.0, 1.0, 1.0, "Amount of the networks' correction to NMF"),
    _gain("output_db", Role.VOLUME, "Volume", "the whole output"),
    Knob(
        "bypass",
        Role.BYPASS,
        "Bypass",
        0.0,
        1.0,
        0.0,
        "switch",
        "Pass the input through, at the same delay",
    ),
    _mask("recall", 0.0, 1.0, 1.0, "How much earlier hits steer the present one"),
    _mask("depth", 0.0, 1.0, 0.0, "How much of what is in doubt goes with the drums"),
    _gain("thru_db", Role.HOST, "Me", "the thru channels"),
    Knob("speed", Role.HOST, "Speed", 0.5, 1.5, 1.0, "", "Speed of the songs, at the same pitch"),
)
ON_DESK = {knob.name: knob for knob in _TABLE}
KNOBS = {knob.name: knob for knob in _TABLE if knob.role is not Role.HOST}
"""The engine's."""


def named(*roles: Role) -> tuple[str, ...]:
    """The names of the knobs that have these roles."""
    return tuple(knob.name for knob in _TABLE if knob.role in roles)


def role_of(name: str) -> Role | None:
    """None if no knob could have this name."""
    return ON_DESK[name].role if name in ON_DESK else Role.EFFECT if "." in name else None


def common_db(drums_db: float, rest_db: float) -> float:
    """The cut or the boost that two stems share, which is volume. All else is their balance."""
    return sorted([0.0, drums_db, rest_db])[1]


(VOLUME,) = named(Role.VOLUME)
(BYPASS,) = named(Role.BYPASS)
