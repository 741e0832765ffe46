"""Holds all outputs under the ceiling. With no look-ahead, the gain drops on the very sample."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.maths import ONE, ZERO
from rtsep.dsp.base.records import record

_HOLD_S, _RELEASE_S = 0.03, 0.05

STATE = record(
    ceiling=np.float32,
    reduction=np.float32,  # How far the loudest recent peak was over, as a share of the ceiling.
    hold=np.int64,  # The frames until that starts to fall.
    limited_frames=np.int64,
)


@exact
def limit(own: Record, rate: float, audio: Floats) -> None:
    """audio: (outputs, frames)."""
    ceiling = own.ceiling
    release = float32(np.exp(-1 / (_RELEASE_S * rate)))
    for frame in range(audio.shape[1]):
        peak = ZERO
        for output in range(len(audio)):
            peak = max(peak, abs(audio[output, frame]))
        if own.hold:
            own.hold -= 1
        else:
            own.reduction = own.reduction * release if own.reduction > 1e-4 else ZERO
        if peak > ceiling * (ONE + own.reduction):
            own.reduction = peak / ceiling - ONE
        if peak > max(ceiling, 0.98 * ceiling * (ONE + own.reduction)):
            own.hold = int(_HOLD_S * rate)
        if own.reduction:
            own.limited_frames += peak > ceiling
            for output in range(len(audio)):
                lowered = audio[output, frame] / (ONE + own.reduction)
                audio[output, frame] = min(max(lowered, -ceiling), ceiling)
