"""Mixes the stems by the faders, each of which glides to where it is set without a click.

What bypass does is written here alone: every level knob counts as 0 dB, and the output crosses over
to the input. All of that is at the level `bypass_db`, which is 0 except on stage.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.maths import ONE, fill
from rtsep.dsp.base.records import array_of, record
from rtsep.dsp.constants import CHUNK, DRUMS, MIX, REST
from rtsep.dsp.knobs import KNOBS, SILENCE_DB

_POLE_S = 0.003
"""Each of a fader's two poles. It is half way after 5 ms, and within -60 dB after 28 ms."""
QUICK = 0.45
"""The share of that time that faders take on stage, so that a CC is heard within 5 ms."""
_ARRIVED = 1e-7
ROUNDING = float32(3e-7)
"""Against the stems' size: the most by which their sum can miss the input for rounding alone."""
_BYPASS = MIX
"""The third fader, beside those of `DRUMS` and `REST`. It crosses over to the input."""

KNOB_VALUES = record(**dict.fromkeys(KNOBS, np.float32), bypass_db=np.float32)
"""What kernels call `knobs`. Any thread may write it."""
STATE = record(
    poles=array_of(np.float64, 3, 2),
    curves=(3, CHUNK),
    cut_poles=array_of(np.float64, 2),
    cut_curve=(CHUNK,),  # One less the bypass's gain, so that zeros are 0 dB.
)


@exact
def linear(db: float | float32) -> float:
    return 0.0 if db <= SILENCE_DB else 10 ** (float(db) / 20)


@exact
def _bypass_gain(knobs: Record) -> float:
    """Its level is a sum of faders, which may be under their floor and still not be silence."""
    return float(10 ** (float(knobs.bypass_db) / 20))


@exact
def stem_gains(knobs: Record) -> tuple[float, float]:
    """Of the drums and of the rest, before the volume."""
    balance = float(knobs.balance)
    drums = linear(knobs.drums_db) * min(1.0, 1.0 + balance)
    rest = linear(knobs.harmonic_db) * min(1.0, 1.0 - balance)
    return drums, rest


@exact
def piece_gain(db: float | float32, bypass: float | float32) -> float:
    return 1.0 if bypass >= 0.5 else linear(db)


@exact
def jump(own: Record, knobs: Record) -> None:
    """Put every fader where it is set, at once."""
    for fader, target in enumerate(_targets(knobs)):
        own.poles[fader, 0] = own.poles[fader, 1] = target
    own.cut_poles[0] = own.cut_poles[1] = 1 - _bypass_gain(knobs)


@exact
def fade(
    own: Record, knobs: Record, rate: float, channels: int, tracks: Floats, frames: int
) -> None:
    """Scale both stems by their faders, and replace the delayed input by their sum.

    tracks: (3, channels, frames or more). `rate` is how many frames count as a second.
    """
    _advance(own, knobs, rate, frames)
    curves = own.curves
    for channel in range(channels):
        mix, drums, rest = tracks[MIX, channel], tracks[DRUMS, channel], tracks[REST, channel]
        for frame in range(frames):
            drums[frame] *= curves[DRUMS, frame]
            rest[frame] *= curves[REST, frame]
            remix = drums[frame] + rest[frame]
            # Where only rounding parts the two, keep the input's own bits.
            scaled_input = mix[frame] * curves[REST, frame]
            if abs(remix - scaled_input) <= ROUNDING * (abs(drums[frame]) + abs(rest[frame])):
                remix = scaled_input
            mix[frame] = _bypassed(own, frame, remix, mix[frame])


@exact
def bypass(own: Record, knobs: Record, rate: float, wet: Floats, dry: Floats, frames: int) -> None:
    """The bypass alone, for what has been through effects after the faders.

    wet, dry: (rows, frames or more). The first is overwritten.
    """
    _advance(own, knobs, rate, frames)
    for row in range(len(wet)):
        for frame in range(frames):
            wet[row, frame] = _bypassed(own, frame, wet[row, frame], dry[row, frame])


@exact
def _bypassed(own: Record, frame: int, wet: float32, dry: float32) -> float32:
    share = own.curves[_BYPASS, frame]
    return float32(wet * (ONE - share) + dry * (ONE - own.cut_curve[frame]) * share)


@exact
def _advance(own: Record, knobs: Record, rate: float, frames: int) -> None:
    for fader, target in enumerate(_targets(knobs)):
        glide(own.poles[fader], target, rate, own.curves[fader, :frames])
    glide(own.cut_poles, 1 - _bypass_gain(knobs), rate, own.cut_curve[:frames])


@exact
def _targets(knobs: Record) -> tuple[float, float, float]:
    """Of bypass, the drums and the rest."""
    if knobs.bypass >= 0.5:
        return 1.0, _bypass_gain(knobs), _bypass_gain(knobs)
    drums, rest = stem_gains(knobs)
    return 0.0, linear(knobs.output_db) * drums, linear(knobs.output_db) * rest


@exact
def glide(poles: Floats, target: float, rate: float, curve: Floats) -> None:
    """Two poles in a row start gently, where one would put a corner in the waveform."""
    if abs(poles[0] - target) < _ARRIVED and abs(poles[1] - target) < _ARRIVED:
        poles[0] = poles[1] = target
        fill(curve, float32(target))
        return
    coefficient = 1 - np.exp(-1 / (_POLE_S * rate))
    for frame in range(curve.size):
        poles[0] += coefficient * (target - poles[0])
        poles[1] += coefficient * (poles[0] - poles[1])
        curve[frame] = poles[1]
