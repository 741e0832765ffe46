"""What the sub-band LSTM is told about each of its 36 sub-bands: 24 `low` bins and 12 `high` ones.

Every feature is of about unit size, which is what the small factors in these files are for. None
changes with the input's gain or polarity.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, splat, store
from rtsep.dsp.base.maths import ONE
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import CAUSAL, LOOK_AHEAD_STRIDE, STEP_S
from rtsep.dsp.model.features import high, low
from rtsep.dsp.model.features.rows import OF_MIXTURE

_USUAL_RATE = float32(STEP_S / 3)
"""A usual level is the mean of 3 s, or at the start of all that there has been."""

STATE = record(count=np.int64, low=low.STATE, high=high.STATE)


@kernel
def of_mixture(
    own: Record,
    table: Record,
    branch: int,
    spectra: Floats,
    band_features: Floats,
    logits: Floats,
    widths: Floats,
) -> None:
    """Fill the first 32 rows of `own.low.values` and `own.high.values`.

    table: `bin_map`'s plan. spectra: (5, 48), the low ones, centred. band_features: (7, 48), as the
    GRU read them. logits: (48,), the GRU's. widths: (48,).
    """
    own.count += 1
    stride = 1 if branch == CAUSAL else LOOK_AHEAD_STRIDE
    usual_rate = max(ONE / float32(own.count), _USUAL_RATE * float32(stride))
    high.of_mixture(own.high, band_features, logits, widths, usual_rate)
    low.of_mixture(own.low, table, branch, spectra, own.high, usual_rate)


@stage
def of_neighbours(
    own: Record,
    table: Record,
    spectra: Floats,
    magnitudes: Floats,
    scale: float32,
    matches: Record,
    recall: float32,
) -> None:
    """Fill the last 16 rows, scaled by the `recall` knob.

    magnitudes: (3, 48), the neighbours' in each band, which `scale` brings to the music's level.
    """
    high.of_neighbours(own.high, magnitudes, scale, matches.typical_score)
    low.of_neighbours(own.low, table, spectra, own.high, matches.best_score, matches.typical_score)
    scale_neighbours(own, recall)


@stage
def scale_neighbours(own: Record, gain: float32) -> None:
    for values in (own.low.values[OF_MIXTURE:], own.high.values[OF_MIXTURE:]):
        for at in range(0, values.size, LANES):
            store(values, at, load(values, at) * splat(gain))
