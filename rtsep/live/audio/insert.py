"""Sends tracks to the effects' workers, and puts what they return in their place.

What is heard is the sum of every worker's return, and of the dry tracks as far as the cue has no
effects here. When a return is missing, the dry tracks stand in, matched in level.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.maths import ONE, ZERO, fill
from rtsep.dsp.base.records import array_of, record
from rtsep.dsp.constants import CHUNK, MAX_CHANNELS, MIX
from rtsep.effects.streams import FADE_S
from rtsep.live.audio import ring, stand_in
from rtsep.live.audio.workers import NOBODY, WORKERS

_RETURN_S, _DELAY_FADE_S = 0.02, 0.01

RETURN = record(
    # The worker writes all of these.
    wet=ring.STATE,
    is_on=np.int64,
    start=np.int64,  # Before this position it counts as silent.
    latency=np.int64,  # That of its effects.
)
STATE = record(
    sent=ring.STATE,
    returns=array_of(RETURN, WORKERS),
    # From the cue.
    is_used=np.int64,
    worker=np.int64,
    cued_at=np.int64,
    wet_from=np.int64,
    was_used=np.int64,
    wet_share=np.float32,  # As far as the tracks go to effects, and do not pass them by.
    delay=np.int64,
    old_delay=np.int64,
    old_delay_gain=np.float32,
    stand_in_gain=np.float32,
    late_frames=np.int64,
    stand_in=stand_in.STATE,
    curve=(CHUNK,),
    shares=(CHUNK,),
    spare=(CHUNK,),
    wet=(MAX_CHANNELS, CHUNK),
)


@exact
def take_cue(own: Record, cue: Record, which: int, rate: float) -> None:
    own.was_used = own.is_used
    own.is_used = cue.uses[which]
    own.worker = cue.worker
    own.cued_at = cue.at
    if own.stand_in_gain and not own.is_used:
        own.cued_at += int(FADE_S * rate)  # The dry tracks' faders are heard, and must glide first.
    if cue.is_takeover:
        own.wet_from = cue.at + int(FADE_S * rate) if own.is_used else 0
    else:
        stand_in.forget(own.stand_in)
    if cue.at == 0:
        own.wet_share = own.is_used


@exact
def send(own: Record, tracks: Floats) -> None:
    """tracks: (tracks, channels, frames)."""
    _, channels, frames = tracks.shape
    for row in range(own.sent.rows):
        ring.write(own.sent, row, tracks[row // channels, row % channels])
    ring.publish(own.sent, frames)


@exact
def delay_dry(own: Record, clock: int, rate: float, safety: int, tracks: Floats) -> None:
    """By as much as what comes back is late."""
    _, channels, frames = tracks.shape
    wanted = safety if own.is_used or own.wet_share else 0
    for worker in range(WORKERS):
        if own.returns[worker].is_on:
            wanted = max(wanted, safety + own.returns[worker].latency)
    if own.is_used and own.worker == NOBODY:  # A spare will have the same effects.
        wanted = max(wanted, own.delay)
    if clock == 0:
        own.delay = wanted
    if own.delay != wanted and not own.old_delay_gain:
        own.old_delay = own.delay
        own.delay = wanted
        own.old_delay_gain = ONE
        _lose_the_return(own, rate)
    is_crossing = own.old_delay_gain > 0
    for frame in range(frames if is_crossing else 0):
        own.old_delay_gain = max(own.old_delay_gain - float32(1 / (_DELAY_FADE_S * rate)), ZERO)
        own.curve[frame] = own.old_delay_gain
    for row in range(own.sent.rows if own.delay or is_crossing else 0):
        track, old = tracks[row // channels, row % channels], own.spare[:frames]
        ring.read(own.sent, row, clock - own.delay, track)
        if is_crossing:
            ring.read(own.sent, row, clock - own.old_delay, old)
            for frame in range(frames):
                track[frame] += own.curve[frame] * (old[frame] - track[frame])


@exact
def is_all_wet(own: Record) -> bool:
    """Whether nothing of the dry tracks is heard."""
    return bool(own.wet_share == 1 and not own.stand_in_gain)


@exact
def take_back(own: Record, clock: int, rate: float, dry_gain: float32, tracks: Floats) -> None:
    """tracks: the dry ones, after `delay_dry` and any faders."""
    count, channels, frames = tracks.shape
    start, is_in_use = clock - own.delay, bool(own.is_used or own.wet_share or own.stand_in_gain)
    for worker in range(WORKERS):
        is_in_use |= own.returns[worker].is_on != 0
    if not is_in_use:
        return stand_in.rest(own.stand_in)
    if clock == 0:
        stand_in.start_at(own.stand_in, MIX, dry_gain)
    has_come = _has_come(own, start, frames)
    if not has_come:
        _lose_the_return(own, rate)
        own.late_frames += frames * (start >= own.wet_from and not own.old_delay_gain)
    _ramp(own, start, rate, frames, has_come)
    for track in range(count):
        dry, wet = tracks[track], own.wet[:channels, :frames]
        for channel in range(channels):
            _sum_returns(own, track * channels + channel, start, has_come, wet[channel])
            for frame in range(frames):
                wet[channel, frame] += (ONE - own.shares[frame]) * dry[channel, frame]
        if has_come and own.wet_share == 1:
            stand_in.compare(own.stand_in, track, rate, dry, wet)
        cut = dry_gain if track == MIX and own.is_used else ONE
        stand_in.blend(own.stand_in, track, rate, cut, own.curve, wet, dry)
    stand_in.advance(own.stand_in, frames)
    return None


@exact
def _has_come(own: Record, start: int, frames: int) -> bool:
    """Whether all that is due of these frames is back. Positions count the frames sent."""
    if start + frames <= 0:
        return True
    if start < own.wet_from and own.wet_from:
        return False
    is_due = own.is_used and start + frames > own.cued_at
    if is_due and (own.worker == NOBODY or not own.returns[own.worker].is_on):
        return False
    for worker in range(WORKERS):
        back = own.returns[worker]
        if back.is_on and ring.published(back.wet) < start + frames > back.start:
            return False
    return True


@exact
def _lose_the_return(own: Record, rate: float) -> None:
    if own.stand_in_gain < 1:
        stand_in.conceal(own.stand_in, rate)
    own.stand_in_gain = ONE


@exact
def _ramp(own: Record, start: int, rate: float, frames: int, has_come: bool) -> None:
    """To `own.shares`, the wet share, and `own.curve`, the stand-in's gain."""
    step = float32(1 / round(FADE_S * rate))
    for frame in range(frames):
        is_used = own.is_used if start + frame >= own.cued_at or not own.cued_at else own.was_used
        own.wet_share = min(max(own.wet_share + (step if is_used else -step), ZERO), ONE)
        own.shares[frame] = own.wet_share
        if has_come:
            own.stand_in_gain = max(own.stand_in_gain - float32(1 / (_RETURN_S * rate)), ZERO)
        own.curve[frame] = own.stand_in_gain


@exact
def _sum_returns(own: Record, row: int, start: int, has_come: bool, out: Floats) -> None:
    fill(out, ZERO)
    returned = own.spare[: out.size]
    for worker in range(WORKERS if has_come else 0):
        back = own.returns[worker]
        if back.is_on:
            ring.read(back.wet, row, start, returned)
            for frame in range(max(back.start - start, 0), out.size):
                out[frame] += returned[frame]
