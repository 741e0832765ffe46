"""The knobs, each declared once. The API, flags, presets, MIDI, views and plugin read this table.

A knob's position is its parameter number in saved DAW projects, so new knobs go at the end.
"""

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
    """"dB", "switch", or nothing for a plain number."""
    help: str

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

    def clipped(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def show(self, value: float) -> str:
        if self.is_switch:
            return "on" if value else "off"
        if self.is_gain:
            return "silent" if value <= self.low else f"{value:+.1f} dB"
        return f"{value:.4g}" if self.role is Role.EFFECT else f"{value:.2f}"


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
