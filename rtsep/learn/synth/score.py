"""Composes a few bars in a genre: a groove, and a band that plays in time with it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator


class Hit(NamedTuple):
    start_s: float
    drum: str
    velocity: float


class Note(NamedTuple):
    start_s: float
    length_s: float
    pitch: float
    velocity: float


class Part(NamedTuple):
    role: str
    notes: list[Note]


class Score(NamedTuple):
    hits: list[Hit]
    parts: list[Part]


@dataclass(frozen=True)
class _Style:
    """Patterns are one bar of sixteenths: X is an accent, x a hit, o a ghost note."""

    bpm: tuple[int, int]
    swing_chance: float
    kicks: str
    snares: str
    timekeepers: tuple[str, ...]
    percussion_chance: float
    role_chances: dict[str, float]


_BACKBEATS = "....X.......X... ....X.......X... ....X..o.o..X... ....X.......X..o ....X..x....X..."
_STYLES = {
    "rock": _Style(
        (75, 200),
        0.15,
        "X.......X.X..... X.....X.X....... X.X...X.X.X....x X.......X....... X..X..X...X..x.. "
        "X...X...X...X... XxXxXxXxXxXxXxXx X.x.X.x.X.x.X.x. X....x..X.x..x..",
        _BACKBEATS + " ..X...X...X...X. X...X...X...X... ........X.......",
        ("hat", "hat", "open_hat", "ride", "crash"),
        0.08,
        {"bass": 0.95, "driven": 0.9, "guitar": 0.45, "keys": 0.15, "lead": 0.25, "voice": 0.55},
    ),
    "pop": _Style(
        (70, 140),
        0.2,
        "X.......X....... X.....X.X....... X..X....X.X..... X...X...X...X... X......xX.x.....",
        _BACKBEATS + " ........X....... ...X..X....X..X.",
        ("hat", "hat", "hat", "ride", "tom"),
        0.3,
        {"bass": 0.95, "guitar": 0.7, "keys": 0.55, "pad": 0.35, "lead": 0.2, "voice": 0.75},
    ),
    "electronic": _Style(
        (85, 175),
        0.1,
        "X...X...X...X... X...X...X...X... X.........X..... X..X..X...X..... X.....x...X..x..",
        _BACKBEATS + " ........X....... ....X..x.x..X..x",
        ("hat", "hat", "open_hat"),
        0.45,
        {"bass": 0.9, "keys": 0.65, "pad": 0.65, "lead": 0.5, "voice": 0.45},
    ),
    "jazz": _Style(
        (80, 220),
        0.85,
        "x...o...x...o... x.........x..... x.....x.......x.",
        "..o...x...o..... ....o.....x...o. o.o.x.o.o.o.x.o.",
        ("ride", "ride", "hat"),
        0.1,
        {"bass": 1.0, "keys": 0.75, "guitar": 0.35, "lead": 0.75, "voice": 0.25},
    ),
    "world": _Style(
        (65, 150),
        0.3,
        "........X....... X..xX..xX..xX..x X.....X.X....... X...X...X...X...",
        "........X....... ...x..x....x..x. o..x..x...x.x...",
        ("hat", "percussion", "tom"),
        0.9,
        {"bass": 0.85, "guitar": 0.7, "keys": 0.45, "lead": 0.55, "voice": 0.5},
    ),
}
GENRES = tuple(_STYLES)

_VELOCITY = {"X": 1.0, "x": 0.75, "o": 0.3, ".": 0.0}
_TIMEKEEPING = "X.x.X.x.X.x.X.x. X.x.X.x.X.x.X.x. X...X...X...X... XoxoXoxoXoxoXoxo x...X.x.x...X.x. ..X...X...X...X."  # noqa: E501
_COMPING = (
    "X.x.X.x.X.x.X.x. X...X.x...x.X.x. X.....X...X..... X............... ..X...X...X...X. "
    "X.xxX.xxX.xxX.xx XxxxXxxxXxxxXxxx X..X..X.X..X..X. ....X.......X... X...X...X...X..."
)
_SCALE = np.array([0, 2, 4, 5, 7, 9, 11])


class _Bars:
    """The grid and the chords that all the players share."""

    def __init__(self, rng: Generator, times_s: np.ndarray) -> None:
        self.rng, self.times_s, self.count = rng, times_s, len(times_s) // 16
        self.key = rng.uniform(28, 39)
        self.degrees = np.repeat(rng.integers(0, 6, self.count * 2), rng.choice([8, 16, 16]))

    def pattern(self, choices: str, variation: float) -> np.ndarray:
        """A velocity for each sixteenth: one of the patterns, with some steps added or dropped."""
        bar = [_VELOCITY[mark] for mark in self.rng.choice(choices.split())]
        steps = np.tile(bar, self.count)
        changed = self.rng.random(steps.size) < variation
        return np.where(changed, (steps == 0) * self.rng.uniform(0.4, 1, steps.size), steps)

    def pitch(self, step: int, degree: int) -> float:
        octave, index = divmod(int(self.degrees[step]) + degree, 7)
        return float(self.key + 12 * octave + _SCALE[index])

    def events(self, steps: np.ndarray, loose_s: float) -> list[tuple[int, float, float, float]]:
        """The step, start, time to the next event and velocity of each event, played loosely."""
        played = np.flatnonzero(steps)
        starts = self.times_s[played] + loose_s * self.rng.normal(self.rng.normal(), 1, played.size)
        gaps = np.diff(np.append(starts, self.times_s[-1]))
        velocities = steps[played] * self.rng.uniform(1 - min(0.4, 30 * loose_s), 1, played.size)
        return list(zip(played, starts, np.maximum(gaps, 0.03), velocities, strict=True))


def grid(rng: Generator, genre: str, seconds: float) -> np.ndarray:
    """The time of each sixteenth of whole bars, and their end. Zero is inside the first bar."""
    style = _STYLES[genre]
    step_s = 15 / rng.uniform(*style.bpm)
    beats = np.arange((int(seconds / step_s / 16) + 2) * 16 + 1) / 4
    offbeat = rng.uniform(0.58, 0.68) if rng.random() < style.swing_chance else 0.5
    swung = np.floor(beats) + np.interp(beats % 1, [0, 0.5, 1], [0, offbeat, 1])
    return np.asarray((swung * 4 - rng.uniform(0, 16)) * step_s)


def compose(rng: Generator, genre: str, seconds: float) -> Score:
    """Write at least `seconds` of music."""
    return arrange(rng, genre, grid(rng, genre, seconds))


def arrange(
    rng: Generator, genre: str, times_s: np.ndarray, kicks: np.ndarray | None = None
) -> Score:
    """Write music on a grid. A drummer's own `kicks`, one velocity a step, can lead the bass."""
    style, bars = _STYLES[genre], _Bars(rng, times_s)
    loose_s = 0.0005 if genre == "electronic" else rng.uniform(0.003, 0.012)
    kicks = bars.pattern(style.kicks, 0.04) if kicks is None else kicks
    parts = [
        Part(role, _play(bars, role, kicks, loose_s))
        for role, chance in style.role_chances.items()
        for _ in range(2 if role in ("driven", "guitar") and rng.random() < 0.35 else 1)
        if rng.random() < chance
    ]
    return Score(_groove(bars, style, kicks, loose_s / 2), parts)


def _groove(bars: _Bars, style: _Style, kicks: np.ndarray, loose_s: float) -> list[Hit]:
    rng = bars.rng
    step = np.arange(kicks.size)
    fill = (step % 16 >= rng.choice([8, 12])) & np.repeat(rng.random(bars.count) < 0.2, 16)
    rolled = fill * rng.uniform(0.5, 1, step.size) * (rng.random(step.size) < 0.85)
    on_toms = np.repeat(rng.random(step.size // 4) < 0.55, 4)
    lines = [
        ("kick", kicks),
        ("snare", np.where(fill, rolled * ~on_toms, bars.pattern(style.snares, 0.03))),
        ("tom", rolled * on_toms),
        (str(rng.choice(style.timekeepers)), bars.pattern(_TIMEKEEPING, 0.03) * ~fill),
        ("open_hat", 0.8 * (step % 4 == 2) * (rng.random(step.size) < 0.08)),
        ("crash", 1.0 * (step % 16 == 0) * (rng.random(step.size) < 0.25)),
    ]
    if rng.random() < style.percussion_chance:
        lines.append(("percussion", bars.pattern(_COMPING, 0.2)))
    return [
        Hit(start, drum, velocity)
        for drum, steps in lines
        for _, start, _, velocity in bars.events(steps, loose_s)
    ]


def _play(bars: _Bars, role: str, kicks: np.ndarray, loose_s: float) -> list[Note]:
    rng = bars.rng
    with_kick = rng.random() < {"bass": 0.45, "driven": 0.2}.get(role, 0)
    steps = (
        kicks if with_kick else bars.pattern("X" + "." * 15 if role == "pad" else _COMPING, 0.08)
    )
    legato = 1.0 if role == "pad" or rng.random() < 0.55 else rng.uniform(0.3, 0.95)
    picked = role in ("guitar", "keys") and rng.random() < 0.3
    strum_s = rng.uniform(0.001, 0.012) if role in ("guitar", "driven") else loose_s / 4
    wander = rng.choice([0.0, 0.3, 0.8])
    melody = int(rng.integers(14, 26))
    notes = []
    for step, start, gap, velocity in bars.events(steps, loose_s):
        length = gap * legato
        if role == "bass":
            degrees = [int(rng.choice([2, 4, 7, 1])) if rng.random() < wander else 0]
        elif role in ("lead", "voice"):
            melody = int(np.clip(melody + rng.integers(-2, 3), 11, 28))
            degrees = [melody] if rng.random() < 0.85 else []
        elif picked:
            degrees, length = [int(rng.choice([7, 11, 14, 16, 18, 21]))], 3 * gap
        else:
            degrees = [7, 11, 14] if role == "driven" else [7, 11, 14, 16, 18, 21][step % 4 :]
        for string, degree in enumerate(degrees[:: -1 if step % 4 == 2 else 1]):
            loudness = (0.4 + 0.6 * velocity) * rng.uniform(0.75, 1)
            notes.append(Note(start + string * strum_s, length, bars.pitch(step, degree), loudness))
    return notes
