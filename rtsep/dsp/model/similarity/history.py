"""The last 12 s of the drums' low band, and of the bands' magnitudes, as the search wants them.

The look-ahead branch writes it, so the waveform at a place in the ring is `DELAY` samples older
than the input that had come by then.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis import lowband
from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, splat, store
from rtsep.dsp.base.maths import TINY, ZERO, sigmoid
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import LOOK_AHEAD_LAG, LOOK_AHEAD_STRIDE, MAX_CHANNELS, STEP_S

SPAN = 1 << 15
"""In samples of the low band."""
STEPS = SPAN // PER_STEP
COARSE = 4
"""The coarse search has the sum of each four samples."""
COARSE_SPAN = SPAN // COARSE
DELAY = 17 * PER_STEP
"""A grain of four steps is centred 15 steps back, and only its older half is finished."""
EMPHASIS = float32(0.8)
"""Matching is on `1 - 0.8 z⁻¹`, as the top of a kick places it better than the bottom."""
KEEP = float32(np.exp(-STEP_S / 0.05))
"""For each step. Two moments are compared over their last 50 ms, which is about one kick."""
_KEEP_COARSE = float32(np.sqrt(KEEP))
GRAIN_WINDOW = (np.sin(np.pi * (np.arange(4 * PER_STEP) + 0.5) / (4 * PER_STEP)) ** 2).astype("f")
DRUMS, MIXTURE = range(2)

_REPEATED = lowband.SPAN + 2 * LANES
"""A ring's start is repeated after its end, so that the longest read of it is in one piece."""

STATE = record(
    drums=(MAX_CHANNELS, SPAN + _REPEATED),
    overlap=(MAX_CHANNELS, 2 * PER_STEP),  # The newer half of the last grain.
    emphasised=(SPAN + _REPEATED,),  # The same drums, mixed down to the centre.
    last_sample=np.float32,  # Before the emphasis.
    coarse=(2 * COARSE_SPAN,),  # This ring and the next are written twice over.
    coarse_energies=(2 * COARSE_SPAN,),
    coarse_energy=np.float32,  # The newest of those.
    magnitudes=(STEPS, 2, BANDS),  # Of the drums and the mixture.
)


@kernel
def write_mixture(own: Record, step: int, magnitudes: Floats, scale: float32) -> None:
    """magnitudes: (48,), of the newest step. `scale` is undone, as it changes over the seconds."""
    for band in range(BANDS):
        own.magnitudes[step % STEPS, MIXTURE, band] = magnitudes[band] / scale


@kernel
def write_mask(own: Record, step: int, logits: Floats, residual: Floats) -> None:
    """Give the two steps that the look-ahead branch has masked their drums. Both are (48,)."""
    for lag in range(LOOK_AHEAD_LAG, LOOK_AHEAD_LAG + LOOK_AHEAD_STRIDE):
        then = own.magnitudes[(step - lag) % STEPS]
        for band in range(BANDS):
            then[DRUMS, band] = sigmoid(logits[band] + residual[band]) * then[MIXTURE, band]


@stage
def write_drums(own: Record, step: int, channels: int, grains: Floats, centre: Floats) -> None:
    """Overlap-add two more steps. grains: (channels, 32). centre: (channels,), the gain of each."""
    at = (step + 1) * PER_STEP % SPAN
    centred = splat(ZERO)
    for channel in range(channels):
        drums = load(own.overlap[channel], 0) + load(grains[channel], 0) * load(GRAIN_WINDOW, 0)
        store(own.overlap[channel], 0, load(grains[channel], LANES) * load(GRAIN_WINDOW, LANES))
        store(own.drums[channel], at, drums)
        _repeat(own.drums[channel], at)
        centred = centred + splat(centre[channel]) * drums

    new = own.emphasised[at:]
    store(new, 0, centred)
    for index in range(2 * PER_STEP):
        sample = new[index]
        new[index] = sample - EMPHASIS * own.last_sample
        own.last_sample = sample
    _repeat(own.emphasised, at)

    for index in range(0, 2 * PER_STEP, COARSE):
        sample = new[index] + new[index + 1] + new[index + 2] + new[index + 3]
        own.coarse_energy = _KEEP_COARSE * own.coarse_energy + sample * sample + TINY
        first = (at + index) // COARSE
        for place in (first, first + COARSE_SPAN):
            own.coarse[place] = sample
            own.coarse_energies[place] = own.coarse_energy


@kernel
def _repeat(ring: Floats, at: int) -> None:
    if at < _REPEATED:
        store(ring, at + SPAN, load(ring, at))
