"""Whole pieces of music from synthesised instruments alone."""

import numpy as np
from numpy.random import Generator

from rtsep.learn.synth import mixing, studio, voices
from rtsep.learn.synth.sampler import Instrument, play_hits, play_notes
from rtsep.learn.synth.score import GENRES, Hit, Note, Part, Score, compose
from rtsep.learn.synth.studio import RATE, rms

_DEMO_S = 10
_ROLES = ("bass", "guitar", "driven", "keys", "pad", "lead", "voice")


def _demo_score() -> Score:
    """Four bars at 96 beats a minute: a backbeat with a fill, bass, guitar chords and a pad."""
    step_s = _DEMO_S / 64
    lines = {
        "kick": "x.....x.x......." * 4,
        "snare": "....x.......x..." * 3 + "....x.....x.x.xx",
        "hat": "x.x.x.x.x.x.x.x." * 3 + "x.x.x.x.x.......",
        "crash": "x",
    }
    hits = [
        Hit(0.02 + step * step_s, drum, 0.75 if step % 4 else 1)
        for drum, line in lines.items()
        for step, mark in enumerate(line)
        if mark == "x"
    ]
    chords = [[33, 57, 60, 64], [29, 57, 60, 65], [36, 55, 60, 64], [31, 55, 59, 62]]

    def part(role: str, rhythm: dict[int, int], strings: slice) -> Part:
        notes = [
            Note(0.02 + (16 * bar + step) * step_s + 0.008 * string, length * step_s, pitch, 0.8)
            for bar, chord in enumerate(chords)
            for step, length in rhythm.items()
            for string, pitch in enumerate(chord[strings])
        ]
        return Part(role, notes)

    bass = part("bass", {0: 6, 6: 4, 10: 6}, slice(1))
    guitar = part("guitar", {0: 3, 3: 5, 8: 3, 11: 5}, slice(1, 4))
    return Score(hits, [bass, guitar, part("pad", {0: 16}, slice(1, 4))])


def demo() -> tuple[np.ndarray, np.ndarray]:
    """The drums and the band of a short stereo piece, each shaped (2, frames)."""
    rng, frames, score = np.random.default_rng(0), _DEMO_S * RATE, _demo_score()
    kit = play_hits(rng, score.hits, voices.kit(rng), frames)
    drums = np.array([[1, 0.7, 0.15, 0.6], [1, 0.7, 0.25, 0.4]]) @ kit
    band = np.zeros((2, frames))
    for role, notes in score.parts:
        track = play_notes(rng, notes, voices.instrument(rng, role), frames, 0.003)
        pan = 0.0 if role == "bass" else rng.uniform(-0.6, 0.6)
        band += np.outer([1 - pan, 1 + pan], track / rms(track))
    band = np.stack([studio.convolve(side, studio.room(rng, -12)) for side in band])
    stems = np.stack([0.7 * drums / rms(drums), band / rms(band)])
    stems *= np.minimum(np.minimum(np.arange(frames), np.arange(frames)[::-1] / 50) / 400, 1)
    stems *= 0.4 / np.abs(stems.sum(axis=0)).max()
    return stems[0].astype(np.float32), stems[1].astype(np.float32)


def bands(rng: Generator, count: int, frames: int) -> list[np.ndarray]:
    """Mono accompaniments without drums, in all genres."""
    shelves: dict[str, list[Instrument]] = {
        role: [voices.instrument(rng, role) for _ in range(2 if role == "voice" else 6)]
        for role in _ROLES
    }
    made: list[np.ndarray] = []
    while len(made) < count:
        parts = compose(rng, str(rng.choice([*GENRES, "rock", "rock"])), frames / RATE).parts
        tracks = [
            mixing.part_track(rng, part, shelf[rng.integers(len(shelf))], frames)
            for part in parts
            for shelf in [shelves[part.role]]
        ]
        if tracks:
            made.append(mixing.band_track(rng, tracks, frames))
    return made
