"""Under 600 Hz: long frames, which are matched by a search of all the drums' waveform."""

import numpy as np

from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.offline import blending, cnn, repeats, similarity
from rtsep.offline.similarity import Matches

_TAPER = np.minimum(np.arange(cnn.MOST_BINS, 0, -1) / 12, 1).astype(np.float32)
BAND = blending.Band(PER_STEP, size=512, hop=128, bins=slice(0, cnn.MOST_BINS), taper=_TAPER)
"""186 ms every 46 ms, in bins of 5.4 Hz."""

_QUIET = np.float32(3e-4)
"""A frame that is 35 dB under the music around it matches nothing."""


def search(mixture: np.ndarray, drums: np.ndarray, frames: slice) -> Matches:
    """mixture, drums: (channels, samples). Matches for these `frames` are sought in all of it."""
    centres = np.arange(frames.start, frames.stop) * BAND.hop
    quiet = _QUIET * blending.loudness(BAND, mixture)[frames]
    mix_down = blending.mix_down(mixture)
    repeated = repeats.find(mix_down @ (mixture - drums), BAND.per_step)
    return similarity.by_waveform(mix_down @ drums, centres, BAND.size, quiet, repeated)
