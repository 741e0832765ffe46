"""Reads the history at the matches, and takes their weighted means."""

from numpy import float32

from rtsep.dsp.analysis import lowband
from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.dsp.base.jit import Record, kernel
from rtsep.dsp.base.lanes import LANES, load, splat, store
from rtsep.dsp.base.maths import TINY, ZERO, fill
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import MAX_CHANNELS
from rtsep.dsp.model.similarity.history import DELAY, DRUMS, MIXTURE, SPAN, STEPS
from rtsep.dsp.model.similarity.search import MATCHES

_QUIET_MIXTURE = 2

STATE = record(
    samples=(MAX_CHANNELS, lowband.SPAN),  # The drums, in time with the mixture's low band.
    magnitudes=(3, BANDS),  # Of the drums, the mixture, and the mixture where it was quiet.
)


@kernel
def read_drums(
    own: Record, history: Record, matches: Record, step: int, channels: int, recall: float32
) -> None:
    """Fill `own.samples`, scaled by the `recall` knob."""
    now = (step + 1) * PER_STEP
    for channel in range(channels):
        mean, drums = own.samples[channel], history.drums[channel]
        fill(mean, ZERO)
        for match in range(MATCHES):
            start = (now - lowband.SPAN - matches.lags[match]) % SPAN
            weight = splat(matches.weights[match] * recall)
            for at in range(0, lowband.SPAN, LANES):
                store(mean, at, load(mean, at) + weight * load(drums, start + at))


@kernel
def read_magnitudes(own: Record, history: Record, matches: Record, step: int) -> None:
    """Fill `own.magnitudes`, for the moments that match this `step`."""
    for band in range(0, BANDS, LANES):
        drums = mixture = weights = splat(ZERO)
        reciprocals = splat(TINY)
        for match in range(MATCHES):
            lag_steps = (matches.lags[match] + DELAY + PER_STEP // 2) // PER_STEP
            then = history.magnitudes[(step - lag_steps) % STEPS]
            weight = splat(matches.weights[match])
            magnitude = load(then[MIXTURE], band)
            drums = drums + weight * load(then[DRUMS], band)
            mixture = mixture + weight * magnitude
            weights = weights + weight
            reciprocals = reciprocals + weight / (magnitude + splat(float32(1e-12)))
        store(own.magnitudes[DRUMS], band, drums)
        store(own.magnitudes[MIXTURE], band, mixture)
        # The harmonic mean is nearest to the least, when little but the drums was playing.
        store(own.magnitudes[_QUIET_MIXTURE], band, weights * weights / reciprocals)
