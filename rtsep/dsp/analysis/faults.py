"""Notices the end of a fault upstream, after which the engine forgets what it has adapted to."""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis import lowband
from rtsep.dsp.base.jit import Floats, Record, kernel
from rtsep.dsp.base.maths import TINY, ZERO
from rtsep.dsp.base.records import record

_BANG_POWER = 4
"""For each channel, in the bands' own units: more than a full-scale square wave has."""
_BANG_FALL = 1000
"""A bang is over once the power is 30 dB under its peak."""
_PEAK_FADE = float32(0.97)
"""For each step, so the peak falls by 45 dB a second."""

_STUCK_SPAN = 16 * lowband.PER_STEP
"""46 ms of the low band, which is a whole cycle of the lowest note."""
_STUCK_LEVEL, _STUCK_MOVEMENT = float32(0.1), float32(0.02)
"""Stuck is over -20 dBFS, with 19 samples that in all stray no more than this from the first."""
_SETTLING_STEPS = 20
"""By then the last of a stuck value has left the longest frame, of 16 steps."""

STATE = record(peak_power=np.float32, settling_steps=np.int64)


@kernel
def has_just_ended(own: Record, channels: int, low_samples: Floats, power: Floats) -> bool:
    """low_samples: (channels, 240), the low band. power: (bins,), of the long frame."""
    ended = _came_unstuck(own, channels, low_samples) or _bang_is_over(own, channels, power)
    if ended:
        own.peak_power = ZERO
    return ended


@kernel
def follow_peak(own: Record, power: float32) -> None:
    own.peak_power = max(power, own.peak_power * _PEAK_FADE) + TINY


@kernel
def _bang_is_over(own: Record, channels: int, power: Floats) -> bool:
    """Whether the input has just been far over full scale, and is now much quieter and sane."""
    if own.peak_power < _BANG_POWER * channels:
        return False
    now = ZERO
    for bin in range(power.size):
        now += power[bin]
    return bool(now < min(channels, own.peak_power / _BANG_FALL))


@kernel
def _came_unstuck(own: Record, channels: int, low_samples: Floats) -> bool:
    """Whether the input stood at one loud value, and that has just left the frames."""
    for channel in range(channels):
        newest = low_samples[channel, lowband.SPAN - _STUCK_SPAN :]
        movement = ZERO
        for sample in range(0, newest.size, lowband.PER_STEP - 1):
            movement += abs(newest[sample] - newest[0])
        if abs(newest[0]) > _STUCK_LEVEL and movement < _STUCK_MOVEMENT:
            own.settling_steps = _SETTLING_STEPS
    own.settling_steps = max(own.settling_steps - 1, 0)
    return bool(own.settling_steps == 1)
