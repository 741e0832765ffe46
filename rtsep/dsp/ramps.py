"""Takes each knob to where it was set without a click, and mixes the stems by the faders."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, exact, kernel, stage
from rtsep.dsp.base.maths import ONE, ZERO, fill
from rtsep.dsp.knobs import SILENCE_DB
from rtsep.dsp.layout import DRUMS, MIX, REST

_FADER_S = 0.003
"""Each of a fader's two poles. It is half way after 5 ms, and within -60 dB after 28 ms."""
_SHAPING_S = 0.012
_BYPASS = 0


@exact
def linear(db: float | float32) -> float:
    return 0.0 if db <= SILENCE_DB else 10 ** (float(db) / 20)


@exact
def _fader_targets(knobs: Record) -> tuple[float, float, float]:
    """Bypass, the drums and the rest: in the order of a chunk's tracks."""
    if knobs.bypass >= 0.5:
        return 1.0, 1.0, 1.0
    output = linear(knobs.output_db)
    drums = linear(knobs.drums_db) * min(1.0, 1.0 + knobs.balance)
    return 0.0, output * drums, output * linear(knobs.harmonic_db) * min(1.0, 1.0 - knobs.balance)


@kernel
def _toward(now: float32, target: float, rate: float) -> float32:
    return float32(target if abs(target - now) < 1e-4 else now + rate * (target - now))


@stage
def shape(knobs: Record, shaping: Record, elapsed_s: float) -> bool:
    """Move the mask's knobs a step, which the windows smooth. True if a piece is off 0 dB."""
    rate, trimmed = 1 - np.exp(-elapsed_s / _SHAPING_S), False
    shaping.sharpness = _toward(shaping.sharpness, knobs.sharpness, rate)
    shaping.decay = _toward(shaping.decay, knobs.decay, rate)
    shaping.refine = _toward(shaping.refine, knobs.refine, rate)
    shaping.recall = _toward(shaping.recall, knobs.recall, rate)
    for piece, db in enumerate((knobs.kick_db, knobs.snare_db, knobs.cymbals_db, ZERO)):
        gain = 1.0 if knobs.bypass >= 0.5 else linear(db)
        shaping.pieces[piece] = _toward(shaping.pieces[piece], gain, rate)
        trimmed |= shaping.pieces[piece] != ONE
    return trimmed


@exact
def jump(knobs: Record, memory: Record) -> None:
    """Put every knob where it is set, at once."""
    shape(knobs, memory.shaping, 10.0)
    for fader, target in enumerate(_fader_targets(knobs)):
        memory.faders[fader, 0] = memory.faders[fader, 1] = target


@exact
def _glide(poles: Floats, target: float, rate: float, curve: Floats) -> None:
    """Two poles in a row start gently, where one would put a corner in the waveform."""
    if abs(poles[0] - target) < 1e-7 and abs(poles[1] - target) < 1e-7:
        poles[0] = poles[1] = target
        fill(curve, float32(target))
        return
    step = 1 - np.exp(-1 / (_FADER_S * rate))
    for n in range(curve.size):
        poles[0] += step * (target - poles[0])
        poles[1] += step * (poles[0] - poles[1])
        curve[n] = poles[1]


@exact
def fade(state: Record, frames: int) -> None:
    """Scale both stems of the chunk by their faders, and replace its delayed input by their sum."""
    curves = state.memory.curves
    for fader, target in enumerate(_fader_targets(state.knobs)):
        _glide(state.memory.faders[fader], target, state.setup.rate, curves[fader, :frames])
    for channel in range(state.setup.channels):
        dry, drums, rest = (
            state.tracks[MIX, channel],
            state.tracks[DRUMS, channel],
            state.tracks[REST, channel],
        )
        for n in range(frames):
            drums[n] *= curves[DRUMS, n]
            rest[n] *= curves[REST, n]
            mix, plain = drums[n] + rest[n], dry[n] * curves[REST, n]
            # Where only rounding parts the two, keep the input's own bits.
            if abs(mix - plain) <= float32(3e-7) * (abs(drums[n]) + abs(rest[n])):
                mix = plain
            dry[n] = mix * (ONE - curves[_BYPASS, n]) + dry[n] * curves[_BYPASS, n]
