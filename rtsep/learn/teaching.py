"""Stems to learn from, out of finished music, with `offline` as the teacher."""

import numpy as np
from numpy.random import Generator

from rtsep.dsp.constants import OFFLINE
from rtsep.learn.synth import studio
from rtsep.learn.synth.studio import RATE, rms
from rtsep.pedal.separator import Separator
from rtsep.store.dictionaries import Dictionary

_LEAST_DRUMS = 10 ** (-14 / 20)
"""Against the rest. A drum stem that is quieter than this is mostly the teacher's errors."""


def split(teacher: Dictionary, audio: np.ndarray) -> np.ndarray:
    """From (channels, frames) to (drums and rest, channels, frames), at an RMS of 0.1 together."""
    separator = Separator(latency=OFFLINE, dictionary=teacher.only(teacher.banks[0]))
    return np.stack(separator.split(audio * np.float32(0.1 / rms(audio)), RATE))


def has_drums(stems: np.ndarray) -> bool:
    return rms(stems[0]) > _LEAST_DRUMS * rms(stems[1])


def excerpt(rng: Generator, audio: np.ndarray, frames: int) -> np.ndarray:
    """So many frames of (..., frames), from anywhere, and up to three semitones off pitch."""
    speed = 2 ** rng.uniform(-0.25, 0.2)
    needed = int(frames * speed) + 2
    start = rng.integers(max(audio.shape[-1] - needed, 1))
    rows = audio[..., start : start + needed].reshape(-1, min(needed, audio.shape[-1] - start))
    played = [studio.looped(row, 0, speed, frames) for row in rows]
    return np.reshape(played, (*audio.shape[:-1], frames))
