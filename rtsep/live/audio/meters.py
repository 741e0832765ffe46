"""What the callback measures for the views."""

import numpy as np

from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.records import record

NAMES = ("input", "drums", "harmonic", "output", "thru")
INPUT, DRUMS, HARMONIC, OUTPUT, THRU = range(len(NAMES))
"""The last is before its fader, as it is the microphones' own gain that it helps to set."""

STATE = record(peaks=(len(NAMES),), xruns=np.int64, load=np.float32)


@exact
def measure(own: Record, meter: int, audio: Floats) -> None:
    """audio: (rows, frames)."""
    peak = own.peaks[meter]
    for row in range(len(audio)):
        for frame in range(audio.shape[1]):
            peak = max(peak, abs(audio[row, frame]))
    own.peaks[meter] = peak
