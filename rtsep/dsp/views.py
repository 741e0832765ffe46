"""Looks at the newest audio in six ways, in bands, at a level that does not depend on its gain."""

import numpy as np
from numpy import float32

from rtsep.dsp import bands, kam, phase, stft
from rtsep.dsp.jit import Record, kernel, stage
from rtsep.dsp.layout import (
    ATTACK,
    BANDS,
    HARMONIC,
    LEVEL_STEPS,
    PERCUSSIVE,
    RISE,
    SHORT,
    SURPRISE,
)
from rtsep.dsp.maths import ONE, ZERO

FLOOR = float32(1e-3)
"""Nothing more than 60 dB under the music's level is looked at."""


@stage
def observe(setup: Record, memory: Record) -> None:
    """Fill `memory.views`."""
    views, bins = memory.views, memory.bins
    for frame, view in ((setup.attack, ATTACK), (setup.short, SHORT)):
        stft.analyse(setup, memory, frame)
        bands.pool(frame, memory.power, views[view * BANDS :])

    stft.analyse(setup, memory, setup.long)
    magnitude = memory.power[: setup.long.bins]
    for k in range(magnitude.size):
        magnitude[k] = np.sqrt(magnitude[k])
    kam.separate(setup, memory, magnitude, bins)
    kam.rise(magnitude, memory.sustained[2], bins[2])
    phase.surprise(setup, memory, bins[3])
    for row, view in ((0, PERCUSSIVE), (1, HARMONIC), (2, RISE), (3, SURPRISE)):
        bands.pool(setup.long, bins[row], views[view * BANDS :])
    _normalise(memory)


@kernel
def _normalise(memory: Record) -> None:
    """Divide by the RMS of the last 0.74 s. Unlike a decay, a plain mean forgets a bang wholly."""
    views, newest, recent = memory.views, ZERO, ZERO
    for b in range(BANDS):
        newest += views[SHORT * BANDS + b] * views[SHORT * BANDS + b]
    memory.levels[memory.steps % LEVEL_STEPS] = newest
    for n in range(LEVEL_STEPS):
        recent += memory.levels[n]
    mean = recent / float32(BANDS * min(memory.steps + 1, LEVEL_STEPS))
    scale = ONE / np.sqrt(mean + float32(1e-14))
    for n in range(views.size):
        views[n] = min(views[n] * scale, float32(1e3)) + FLOOR
