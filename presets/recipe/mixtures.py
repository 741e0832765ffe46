"""Draws one random, lifelike mixture with known stems from the gathered material."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from presets.recipe.material import Material
from rtsep.learn.synth import mixing, studio
from rtsep.learn.synth.sampler import PIECE_OF, Instrument, Kit
from rtsep.learn.synth.score import GENRES, Part, Score, compose
from rtsep.learn.synth.studio import RATE, rms

T = TypeVar("T")

_GENRE_SHARES = {"rock": 0.4, "pop": 0.27, "electronic": 0.14, "jazz": 0.08, "world": 0.11}
_ELECTRONIC_KIT_CHANCE = {"rock": 0.06, "pop": 0.2, "electronic": 0.85, "jazz": 0.02, "world": 0.1}


class Mixture(NamedTuple):
    genre: str
    pieces: np.ndarray
    """Kick, snare, cymbals and other pieces, shaped (4, frames)."""
    rest: np.ndarray
    pieces_known: bool
    """False for a recorded drum stem, which sits whole in the last row of `pieces`."""


def draw(rng: Generator, material: Material, frames: int, *, solos: bool) -> Mixture:
    """With `solos`, one mixture in eight has only the band, only the drums or only a voice."""
    genre = str(rng.choice(GENRES, p=[_GENRE_SHARES[name] for name in GENRES]))
    seconds = frames / RATE
    if genre == "rock" and rng.random() < 0.3:
        score = excerpt(rng, pick(rng, material.songs), seconds)
    else:
        score = compose(rng, genre, seconds)

    pieces_known = rng.random() > {"electronic": 0.35, "pop": 0.12}.get(genre, 0.03)
    if pieces_known:
        pieces = mixing.drum_tracks(rng, score.hits, drum_kit(rng, material, genre), frames)
    else:
        pieces = np.zeros((4, frames), np.float32)
        for _ in range(rng.integers(1, 4)):
            loop = part_of(rng, material.stems["drums"], frames)
            pieces[3] += studio.convolve(loop, studio.tone(rng, 3))

    parts = score.parts or [Part("voice", [])]
    tracks = [_track(rng, material, genre, part, frames) for part in parts]
    solo = rng.choice(["band", "drums", "voice", ""], p=[0.05, 0.05, 0.025, 0.875]) if solos else ""
    if solo == "voice":
        tracks = [_track(rng, material, genre, Part("voice", []), frames)]
    rest = mixing.band_track(rng, tracks, frames)
    rest *= (solo != "drums") / rms(rest)
    drums_db = np.clip(rng.normal(-2 if genre == "electronic" else -5.5, 3.5), -14, 6)
    pieces *= (solo in ("", "drums")) * 10 ** (drums_db / 20) / rms(pieces.sum(axis=0))
    rest += studio.noise(rng, frames) * np.float32(10 ** rng.uniform(-5, -2.6))

    stems = np.vstack([pieces, rest])
    if rng.random() < 0.3:
        stems *= studio.compression(rng, stems.sum(axis=0))
    if rng.random() < 0.12:  # Low sample rates and lossy codecs leave the top bands empty.
        spectra = np.fft.rfft(stems)
        spectra[:, int(rng.choice([4000, 8000, 11025, 16000, 16000]) * seconds) :] = 0
        stems = np.fft.irfft(spectra, frames)
    stems *= 0.1 / rms(stems.sum(axis=0))
    return Mixture(genre, stems[:4], stems[4], pieces_known)


def pick(rng: Generator, choices: Sequence[T]) -> T:
    return choices[int(rng.integers(len(choices)))]


def excerpt(rng: Generator, song: Score, seconds: float) -> Score:
    """A part of a MIDI song that has drums, at another tempo and pitch, played by people."""
    pace, shift = rng.uniform(0.8, 1.25), rng.uniform(-3, 3)
    origin = pick(rng, song.hits).start_s - rng.uniform(0, 1)

    def moved(start_s: float, loose_s: float) -> float:
        return (start_s - origin) * pace + rng.normal(0, loose_s)

    def inside(start_s: float) -> bool:
        return -1.5 < (start_s - origin) * pace < seconds

    hits = [h._replace(start_s=moved(h.start_s, 0.003)) for h in song.hits if inside(h.start_s)]
    parts = [
        Part(role, notes)
        for role, written in song.parts
        if (
            notes := [
                note._replace(start_s=moved(note.start_s, 0.006), pitch=note.pitch + shift)
                for note in written
                if inside(note.start_s)
            ]
        )
    ]
    return Score(hits, parts[:6] + [Part("voice", [])] * (rng.random() < 0.5))


def drum_kit(
    rng: Generator, material: Material, genre: str, drums: Iterable[str] = PIECE_OF
) -> Kit:
    """Each drum comes from a kit of its own, retuned, damped and sometimes layered."""
    kind = "electronic" if rng.random() < _ELECTRONIC_KIT_CHANCE[genre] else "acoustic"

    def takes(drum: str) -> list[np.ndarray]:
        pool = material.kits["synthetic" if rng.random() < 0.2 else kind]
        having = [kit for kit in pool if drum in kit]
        having = having or [kit for kit in material.kits["acoustic"] if drum in kit]
        speed = 2 ** rng.normal(0, 0.2)
        damping = rng.uniform(3, 20) / RATE if rng.random() < 0.25 else 0
        waves = [studio.varispeed(wave, speed) for wave in pick(rng, having)[drum][-6:]]
        return [wave * np.exp(-damping * np.arange(wave.size, dtype=np.float32)) for wave in waves]

    kit = {drum: takes(drum) for drum in drums}
    for drum in ("kick", "snare"):
        if drum in kit and rng.random() < 0.3:
            layer = np.pad(
                takes(drum)[-1] * np.float32(rng.uniform(-1, 1)), (int(rng.integers(150)), 0)
            )
            for wave in kit[drum]:
                wave[: layer.size] += layer[: wave.size]
    return kit


def _track(rng: Generator, material: Material, genre: str, part: Part, frames: int) -> np.ndarray:
    recorded = {"voice": 1.0, "driven": 0.25, "bass": 0.0}.get(part.role, 0.25)
    if rng.random() < recorded:
        pool = material.stems[part.role if part.role in ("voice", "driven") else "pitched"]
        return mixing.channel_strip(rng, part_of(rng, pool, frames), part.role)
    return mixing.part_track(rng, part, instrument(rng, material, genre, part.role), frames)


def instrument(rng: Generator, material: Material, genre: str, role: str) -> Instrument:
    if rng.random() < (0.45 if genre == "electronic" else 0.12):
        shelf = f"made_{role}"
    elif genre == "electronic" and rng.random() < 0.7:
        shelf = "synth_bass" if role == "bass" else "synth_keys"
    elif genre == "world" and role != "bass" and rng.random() < 0.45:
        shelf = "folk"
    else:
        shelf = role
    return pick(rng, material.instruments[shelf] or material.instruments[role])


def part_of(rng: Generator, pool: list[np.ndarray], frames: int) -> np.ndarray:
    """A part of a recording at another speed. Longer recordings are drawn more often."""
    weights = np.sqrt([stem.size for stem in pool])
    stem = pool[rng.choice(len(pool), p=weights / weights.sum())]
    speed = 2 ** rng.uniform(-0.4, 0.3)
    wanted = rng.integers(stem.size) + np.arange(int(frames * speed) + 4)
    return studio.varispeed(stem.take(wanted, mode="wrap"), speed)[:frames]
