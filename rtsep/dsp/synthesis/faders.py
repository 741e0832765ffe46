"""Mixes the stems by the faders, each of which glides to where it is set without a click."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.maths import ONE, fill
from rtsep.dsp.base.records import array_of, record
from rtsep.dsp.constants import CHUNK, DRUMS, MIX, REST
from rtsep.dsp.knobs import SILENCE_DB

_POLE_S = 0.003
"""Each of a fader's two poles. It is half way after 5 ms, and within -60 dB after 28 ms."""
QUICK = 0.45
"""The share of that time that faders take on stage, so that a CC is heard within 5 ms."""
_ARRIVED = 1e-7
ROUNDING = float32(3e-7)
"""Against the stems' size: the most by which their sum can miss the input for rounding alone."""
_BYPASS = MIX
"""The third fader, beside those of `DRUMS` and `REST`. It crosses over to the input."""

STATE = record(poles=array_of(np.float64, 3, 2), curves=(3, CHUNK))


@exact
def linear(db: float | float32) -> float:
    return 0.0 if db <= SILENCE_DB else 10 ** (float(db) / 20)


@exact
def jump(own: Record, knobs: Record) -> None:
    """Put every fader where it is set, at once."""
    for fader, target in enumerate(_targets(knobs)):
        own.poles[fader, 0] = own.poles[fader, 1] = target


@exact
def fade(
    own: Record, knobs: Record, rate: float, channels: int, tracks: Floats, frames: int
) -> None:
    """Scale both stems by their faders, and replace the delayed input by their sum.

    tracks: (3, channels, frames or more). `rate` is how many frames count as a second.
    """
    curves = own.curves
    for fader, target in enumerate(_targets(knobs)):
        _glide(own.poles[fader], target, rate, curves[fader, :frames])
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
            bypass = curves[_BYPASS, frame]
            mix[frame] = remix * (ONE - bypass) + mix[frame] * bypass


@exact
def _targets(knobs: Record) -> tuple[float, float, float]:
    """Of bypass, the drums and the rest."""
    if knobs.bypass >= 0.5:
        return 1.0, 1.0, 1.0
    output = linear(knobs.output_db)
    drums = linear(knobs.drums_db) * min(1.0, 1.0 + knobs.balance)
    return 0.0, output * drums, output * linear(knobs.harmonic_db) * min(1.0, 1.0 - knobs.balance)


@exact
def _glide(poles: Floats, target: float, rate: float, curve: Floats) -> None:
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
