"""Whole pieces of music from synthesised instruments alone."""

import numpy as np
from numpy.random import Generator

from rtsep.synth import mixing, studio, voices
from rtsep.synth.sampler import Instrument, play_hits, play_notes
from rtsep.synth.score import GENRES, compose
from rtsep.synth.studio import RATE, rms

_DEMO_SEED, _DEMO_S = 11, 10
_ROLES = ("bass", "guitar", "driven", "keys", "pad", "lead", "voice")


def demo() -> tuple[np.ndarray, np.ndarray]:
    """The drums and the band of a short stereo piece, each shaped (2, frames)."""
    rng, frames = np.random.default_rng(_DEMO_SEED), _DEMO_S * RATE
    score = compose(rng, "pop", _DEMO_S)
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
