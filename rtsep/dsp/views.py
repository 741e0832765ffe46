"""Looks at the newest audio in six ways, in bands, at a level that does not depend on its gain."""

import numpy as np
from numpy import float32

from rtsep.dsp import bands, kam, phase, stft
from rtsep.dsp.base.jit import Floats, Record, clear, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, maximum, splat, store
from rtsep.dsp.base.maths import ONE, TINY, ZERO, fill, summed
from rtsep.dsp.layout import (
    ATTACK,
    BANDS,
    HARMONIC,
    HARMONIC_TEMPLATES,
    LAYERS,
    LEVEL_STEPS,
    LOW,
    LOW_SPAN,
    MAX_AGE,
    PERCUSSIVE,
    RISE,
    SHORT,
    SURPRISE,
)

FLOOR = float32(1e-3)
"""Nothing more than 60 dB under the music's level is looked at."""
_BANG_FADE, _SETTLING_STEPS = float32(0.97), 20


@stage
def observe(setup: Record, memory: Record) -> None:
    """Fill `memory.views`."""
    views, bins = memory.views, memory.bins
    for frame, view in ((setup.attack, ATTACK), (setup.short, SHORT)):
        stft.analyse(setup, memory, frame)
        bands.pool(frame, memory.power, views[view * BANDS :])
    _width(setup, memory, memory.past_width[memory.steps % MAX_AGE])

    stft.analyse(setup, memory, setup.long)
    magnitude = memory.power[: setup.long.bins]
    if _came_unstuck(setup, memory) or _bang_is_over(setup, memory, magnitude):
        _forget(memory)
    for k in range(magnitude.size):
        magnitude[k] = np.sqrt(magnitude[k])
    kam.separate(setup, memory, magnitude, bins)
    kam.rise(magnitude, memory.sustained[2], bins[2])
    phase.surprise(setup, memory, bins[3])
    for row, view in ((0, PERCUSSIVE), (1, HARMONIC), (2, RISE), (3, SURPRISE)):
        bands.pool(setup.long, bins[row], views[view * BANDS :])
    _normalise(memory)


@kernel
def _width(setup: Record, memory: Record, width: Floats) -> None:
    """The share of each band of the short frame that lies off the centre of the stereo image."""
    for k in range(0, setup.short.bins, LANES):
        re = im = splat(ZERO)
        for channel in range(setup.channels):
            gain, spectrum = splat(memory.fine.centre[channel]), memory.spectrum[channel]
            re, im = re + gain * load(spectrum[0], k), im + gain * load(spectrum[1], k)
        off_centre = load(memory.power, k) - re * re - im * im
        store(memory.power, k, maximum(off_centre, splat(ZERO)))
    bands.pool(setup.short, memory.power, width)
    for b in range(BANDS):
        share = width[b] / (memory.views[SHORT * BANDS + b] + float32(1e-8))
        width[b] = share * share


@kernel
def _bang_is_over(setup: Record, memory: Record, power: Floats) -> bool:
    """Whether the input has just been far over full scale, and is now 30 dB under that and sane."""
    if memory.loudest < 4 * setup.channels:
        return False
    now = ZERO
    for k in range(power.size):
        now += power[k]
    return bool(now < min(setup.channels, memory.loudest / 1000))


@kernel
def _came_unstuck(setup: Record, memory: Record) -> bool:
    """Whether the input stood at one loud value for 46 ms, and that has just left the frames."""
    for channel in range(setup.channels):
        low, moved = memory.fine.low[channel, LOW_SPAN - 16 * LOW :], ZERO
        for n in range(0, low.size, LOW - 1):
            moved += abs(low[n] - low[0])
        if abs(low[0]) > float32(0.1) and moved < float32(0.02):
            memory.stuck = _SETTLING_STEPS
    memory.stuck = max(memory.stuck - 1, 0)
    return bool(memory.stuck == 1)


@kernel
def _forget(memory: Record) -> None:
    """Listen afresh, as what a fault upstream has taught is of no use."""
    memory.levels_heard, memory.loudest = 0, ZERO
    memory.profile_count = ZERO
    clear(memory.fine)
    fill(memory.profile_sum, ZERO)
    fill(memory.inputs, ZERO)
    fill(memory.levels, ZERO)
    fill(memory.held, ZERO)
    for learned in (memory.sustained, memory.advance):
        for row in range(3):
            fill(learned[row], ZERO)
    for layer in range(LAYERS):
        fill(memory.hidden[layer], ZERO)
    for r in range(HARMONIC_TEMPLATES):
        fill(memory.learned[r], ZERO)
        fill(memory.evidence[r], ZERO)


@kernel
def _normalise(memory: Record) -> None:
    """Divide by the RMS of the last 0.74 s. Unlike a decay, a plain mean forgets a bang wholly."""
    views, newest = memory.views, ZERO
    for b in range(BANDS):
        newest += views[SHORT * BANDS + b] * views[SHORT * BANDS + b]
    memory.levels[memory.levels_heard % LEVEL_STEPS] = newest
    memory.levels_heard += 1
    memory.loudest = max(newest, memory.loudest * _BANG_FADE) + TINY
    mean = summed(memory.levels) / float32(BANDS * min(memory.levels_heard, LEVEL_STEPS))
    scale = memory.scale = ONE / np.sqrt(mean + float32(1e-14))
    for n in range(views.size):
        views[n] = min(views[n] * scale, float32(1e3)) + FLOOR
