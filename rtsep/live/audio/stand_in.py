"""Lets the dry tracks stand in for wet ones that have not come, with no jump in level or click.

A missed answer leaves nothing to fade out. So the last difference between what was heard and the
dry tracks is continued, and that is faded out. As far as it was in step with the dry tracks it goes
on with them, and the rest is played backwards. Were all of it played backwards, it could add to
the dry tracks where it had been cancelling them.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.maths import ONE, ZERO, fill
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import CHUNK, MAX_CHANNELS

_MATCH_S, _DUCK_S, _RECOVER_S = 0.4, 0.002, 0.05
_MOST_GAIN = float32(8)
_CONCEAL_S, _TURN_S = 0.004, 0.0009
"""The mirror image starts upside down for the second, so that its slope joins on as well."""
_HISTORY = 2048

STATE = record(
    # For each track.
    dry_power=(3,),
    wet_power=(3,),
    wet_peak=(3,),
    gain_less_one=(3,),
    # For each channel of each track.
    past_dry=(3 * MAX_CHANNELS, _HISTORY),  # Matched in level.
    differences=(3 * MAX_CHANNELS, _HISTORY),  # What was heard, less that.
    in_step=(3 * MAX_CHANNELS,),  # See `_fit_in_step`.
    # For all.
    position=np.int64,
    history_frames=np.int64,
    lost_at=np.int64,
    conceal_frames=np.int64,
    gains=(CHUNK,),
)


@exact
def forget(own: Record) -> None:
    """Other effects are coming."""
    fill(own.dry_power, ZERO)
    fill(own.wet_power, ZERO)
    fill(own.wet_peak, ZERO)


@exact
def rest(own: Record) -> None:
    """While there are no effects."""
    for row in range(len(own.differences) if own.history_frames else 0):
        fill(own.differences[row], ZERO)
    fill(own.gain_less_one, ZERO)
    own.history_frames = own.conceal_frames = 0


@exact
def start_at(own: Record, track: int, gain: float32) -> None:
    """Before anything is heard, when even the first answer may be missed."""
    own.gain_less_one[track] = gain - ONE


@exact
def conceal(own: Record, rate: float) -> None:
    own.lost_at = own.position
    own.conceal_frames = int(_CONCEAL_S * rate)


@exact
def advance(own: Record, frames: int) -> None:
    own.position += frames
    own.history_frames += frames


@exact
def compare(own: Record, track: int, rate: float, dry: Floats, wet: Floats) -> None:
    """Follow a track's levels. A silence teaches nothing. Both are (channels, frames)."""
    dry_sum = wet_sum = peak = ZERO
    for channel in range(len(dry)):
        for frame in range(dry.shape[1]):
            dry_sum += dry[channel, frame] * dry[channel, frame]
            wet_sum += wet[channel, frame] * wet[channel, frame]
            peak = max(peak, abs(wet[channel, frame]))
    if dry_sum > 1e-9:
        keep = float32(1 - dry.shape[1] / (_MATCH_S * rate))
        own.dry_power[track] = keep * own.dry_power[track] + dry_sum
        own.wet_power[track] = keep * own.wet_power[track] + wet_sum + float32(1e-20)
        own.wet_peak[track] = max(keep * own.wet_peak[track], peak)


@exact
def blend(
    own: Record, track: int, rate: float, cut: float32, shares: Floats, wet: Floats, dry: Floats
) -> None:
    """Overwrite `dry` with what is heard.

    cut: the dry track's gain until the two have been compared, and its limit if under 1.
    shares: (frames,), the stand-in's.
    """
    channels, frames = dry.shape
    _match(own, track, rate, cut, shares[0] == 0 and not own.conceal_frames, dry)
    wrap, since = _HISTORY - 1, own.position - own.lost_at
    concealed = min(max(own.conceal_frames - since, 0), frames)
    for channel in range(channels):
        row = track * channels + channel
        if concealed and not since:
            own.in_step[row] = _fit_in_step(own, row)
        for frame in range(frames):
            matched = own.gains[frame] * dry[channel, frame]
            heard = wet[channel, frame] + shares[frame] * (matched - wet[channel, frame])
            if frame < concealed:
                heard += _continued(own, row, since + frame + 1, rate, matched)
            own.past_dry[row, (own.position + frame) & wrap] = matched
            own.differences[row, (own.position + frame) & wrap] = heard - matched
            dry[channel, frame] = heard
    if not concealed:
        own.conceal_frames = 0


@exact
def _fit_in_step(own: Record, row: int) -> float32:
    """The multiple of the dry track that best fits the difference just before the loss.

    It is 0 for effects that change little, -1 if they leave nothing in phase, and -2 if inverted.
    """
    if own.history_frames <= own.conceal_frames:
        return ZERO
    product, power = ZERO, float32(1e-20)
    for age in range(own.conceal_frames):
        at = (own.lost_at - 1 - age) % _HISTORY
        product += own.differences[row, at] * own.past_dry[row, at]
        power += own.past_dry[row, at] * own.past_dry[row, at]
    return min(max(product / power, float32(-2)), ZERO)


@exact
def _continued(own: Record, row: int, age: int, rate: float, dry: float32) -> float32:
    """The difference as it fades out. age: in frames since the last that was heard whole."""
    last, image = _out_of_step(own, row, 0), _out_of_step(own, row, age)
    mirrored = image + float32(2) * _bell(age / (_TURN_S * rate)) * (last - image)
    fade = ONE - _smooth(age / own.conceal_frames)
    return float32(fade * (own.in_step[row] * dry + mirrored))


@exact
def _out_of_step(own: Record, row: int, age: int) -> float32:
    """The rest of the difference, so many frames before the last that was heard whole."""
    at = (own.lost_at - 1 - age) % _HISTORY
    return float32(own.differences[row, at] - own.in_step[row] * own.past_dry[row, at])


@exact
def _bell(share: float) -> float32:
    """From 1 down to 0. In so short a turn, the jump in `_smooth`'s curvature would be a click."""
    return float32(max(1 - share * share, 0.0) ** 8)


@exact
def _smooth(share: float) -> float32:
    share = min(share, 1.0)
    return float32(share * share * (3 - 2 * share))


@exact
def _match(
    own: Record, track: int, rate: float, cut: float32, is_unheard: bool, dry: Floats
) -> None:
    """Fill `own.gains`. A boost stops at the peaks that the wet track has just had."""
    wanted = cut
    if own.dry_power[track]:
        peak = float32(1e-9)
        for channel in range(len(dry)):
            for frame in range(dry.shape[1]):
                peak = max(peak, abs(dry[channel, frame]))
        most = cut if cut < 1 else min(max(own.wet_peak[track] / peak, ONE), _MOST_GAIN)
        wanted = min(np.sqrt(own.wet_power[track] / own.dry_power[track]), most)
    gain = ONE + own.gain_less_one[track]
    is_new = is_unheard and not own.history_frames
    step = ONE if is_new else float32(1 / ((_DUCK_S if wanted < gain else _RECOVER_S) * rate))
    for frame in range(dry.shape[1]):
        gain += step * (wanted - gain)
        own.gains[frame] = gain
    own.gain_less_one[track] = gain - ONE
