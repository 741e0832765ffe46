"""The tracks go out to the effects, and come back wet `delay` frames later."""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.input_buffer import screened
from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.maths import ONE, ZERO
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import CHUNK, MIX
from rtsep.live.audio import ring

WET_FADE_S, _DELAY_FADE_S = 0.004, 0.02
_MATCH_S, _DUCK_S, _RECOVER_S = 0.4, 0.002, 0.05

STATE = record(
    stems=ring.STATE,
    wet=ring.STATE,
    wanted_delay=np.int64,
    delay=np.int64,
    old_delay=np.int64,
    old_delay_gain=np.float32,
    wet_wanted=np.int64,
    wet_from=np.int64,
    wet_gain=np.float32,
    late_frames=np.int64,
    curve=(CHUNK,),
    spare=(CHUNK,),
    # Dry tracks that stand in for wet ones are turned down to match them, and the mix also by
    # `dry_limit`, which is the cut of the effects.
    matching=np.int64,
    dry_power=(3,),
    wet_power=(3,),
    dry_limit=np.float32,
    dry_cut=(3,),
)


@exact
def send(own: Record, clock: int, rate: float, tracks: Floats) -> None:
    """Offer the tracks to the effects, and delay the dry ones to match what will come back."""
    (_, channels, frames), buffer = tracks.shape, own.stems
    for index in range(buffer.rows):
        ring.write(buffer, index, tracks[index // channels, index % channels])
    ring.publish(buffer, frames)
    if own.delay != own.wanted_delay and not own.old_delay_gain and not own.wet_gain:
        own.old_delay, own.delay, own.old_delay_gain = (
            own.delay,
            own.wanted_delay,
            ONE,
        )
    crossing = own.old_delay_gain > 0
    if crossing:
        step = float32(1 / (_DELAY_FADE_S * rate))
        for n in range(frames):
            own.curve[n] = own.old_delay_gain = max(own.old_delay_gain - step, ZERO)
    for index in range(buffer.rows if own.delay or crossing else 0):
        track = tracks[index // channels, index % channels]
        ring.read(buffer, index, clock - own.delay, track)
        if crossing:
            _blend(own, track, buffer, index, clock - own.old_delay)


@exact
def take_back(own: Record, clock: int, rate: float, tracks: Floats) -> None:
    """Cross over to the effects' output, and back to dry just before that would run out."""
    _, channels, frames = tracks.shape
    start, written = clock - own.delay, ring.published(own.wet)
    for track in range(3):
        if own.wet_gain == 1 and written >= start + frames:
            _compare(own, track, tracks[track], start, rate)
        _match(own, track, tracks[track], rate)
    if not own.wet_wanted and not own.wet_gain:
        return
    step = float32(1 / (WET_FADE_S * rate))
    settled = own.wet_wanted and own.delay == own.wanted_delay
    for n in range(frames):
        due = settled and start + n >= own.wet_from
        left = float32(written - (start + n) - 1) * step
        if due and left < 1:
            own.late_frames += 1
        # Coming back more slowly keeps a chain that is only just in time from fluttering.
        gain = own.wet_gain + (step / float32(8) if due else -step)
        own.curve[n] = own.wet_gain = max(min(gain, left, ONE), ZERO)
    for index in range(own.wet.rows):
        track = tracks[index // channels, index % channels]
        _blend(own, track, own.wet, index, start)


@exact
def _compare(own: Record, track: int, dry: Floats, start: int, rate: float) -> None:
    """Follow a track's power, dry and wet. A silence teaches nothing, and leaves both."""
    (channels, frames), dry_sum, wet_sum = dry.shape, ZERO, ZERO
    wet = own.spare[:frames]
    for channel in range(channels):
        ring.read(own.wet, track * channels + channel, start, wet)
        for n in range(frames):
            dry_sum += dry[channel, n] * dry[channel, n]
            wet_sum += screened(wet[n]) * screened(wet[n])
    if dry_sum > 1e-9:
        keep = float32(1 - frames / (_MATCH_S * rate))
        own.dry_power[track] = keep * own.dry_power[track] + dry_sum
        own.wet_power[track] = keep * own.wet_power[track] + wet_sum + float32(1e-20)


@exact
def _match(own: Record, track: int, dry: Floats, rate: float) -> None:
    """Keep a dry track from being louder than the wet one just was."""
    gain = own.dry_limit if track == MIX else ONE
    if not own.matching:
        own.dry_power[track] = own.wet_power[track] = ZERO
    elif own.dry_power[track]:
        gain = min(gain, np.sqrt(own.wet_power[track] / own.dry_power[track]))
    wanted, cut = ONE - gain, own.dry_cut[track]
    step = float32(1 / ((_DUCK_S if wanted > cut else _RECOVER_S) * rate))
    for n in range(dry.shape[1] if cut or wanted else 0):
        cut += step * (wanted - cut)
        for channel in range(len(dry)):
            dry[channel, n] *= ONE - cut
    own.dry_cut[track] = wanted if abs(cut - wanted) < 2e-4 else cut


@exact
def _blend(own: Record, track: Floats, buffer: Record, index: int, start: int) -> None:
    """Cross `track` over to a row of the ring, by `own.curve`."""
    other, amount = own.spare[: track.size], own.curve
    ring.read(buffer, index, start, other)
    for n in range(track.size):
        track[n] = track[n] * (ONE - amount[n]) + screened(other[n]) * amount[n]
