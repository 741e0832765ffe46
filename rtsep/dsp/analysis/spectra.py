"""The six band spectra that the model reads, at a level that does not depend on the input's gain.

PERCUSSIVE, HARMONIC   KAM's two parts of the 46 ms frame
DEVIATION              what phase prediction leaves of that frame
ATTACK, SHORT          the plain magnitudes of the 3 ms and the 12 ms frame
RISE                   what stands above each bin's recent peaks in the 46 ms frame
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.base.jit import Record, kernel
from rtsep.dsp.base.maths import ONE, ZERO, fill, summed
from rtsep.dsp.base.records import record

SPECTRA = 6
PERCUSSIVE, HARMONIC, DEVIATION, ATTACK, SHORT, RISE = range(SPECTRA)

FLOOR, _CEILING = float32(1e-3), float32(1e3)
"""Nothing more than 60 dB from the music's level is told apart."""
_LEVEL_STEPS = 256
"""The level is the RMS of 0.74 s. Unlike a decay, a plain mean forgets a bang wholly."""
_LEAST_POWER = float32(1e-14)
"""Silence is not raised by more than 140 dB."""
_GAP_RISE = float32(3e4)
"""What stands 45 dB over that mean has come after silence. Within a song, hardly anything does."""
_SHORTEST_GAP_STEPS = 16
"""At the start of a stream, where the mean is of fewer steps."""

STATE = record(
    magnitudes=(SPECTRA, BANDS),  # The input, which the path pools from the stages before.
    of_long_frame=(BANDS, 4),  # Four of those, as they are pooled.
    powers=(_LEVEL_STEPS,),  # A ring of each step's `power`.
    count=np.int64,  # The steps that have gone into it.
    # The outputs.
    power=np.float32,  # Of the newest short frame, before scaling.
    scale=np.float32,  # What brings the music to an RMS of 1 in each band.
    bands=(SPECTRA, BANDS),
)


@kernel
def take_long_frame(own: Record) -> None:
    for column, row in enumerate((PERCUSSIVE, HARMONIC, RISE, DEVIATION)):
        for band in range(BANDS):
            own.magnitudes[row, band] = own.of_long_frame[band, column]


@kernel
def ends_a_gap(own: Record) -> bool:
    """Whether the newest short frame is the first sound after silence. Ask before `normalise`."""
    rise = _power(own) * own.scale * own.scale / float32(BANDS)
    return bool(own.count >= _SHORTEST_GAP_STEPS and rise > _GAP_RISE)


@kernel
def _power(own: Record) -> float32:
    power = ZERO
    for band in range(BANDS):
        power += own.magnitudes[SHORT, band] * own.magnitudes[SHORT, band]
    return power


@kernel
def normalise(own: Record) -> None:
    own.power = own.powers[own.count % _LEVEL_STEPS] = _power(own)
    own.count += 1
    mean = summed(own.powers) / float32(BANDS * min(own.count, _LEVEL_STEPS))
    scale = own.scale = ONE / np.sqrt(mean + _LEAST_POWER)
    for row in range(SPECTRA):
        for band in range(BANDS):
            own.bands[row, band] = min(own.magnitudes[row, band] * scale, _CEILING) + FLOOR


@kernel
def forget(own: Record) -> None:
    own.count = 0
    fill(own.powers, ZERO)
