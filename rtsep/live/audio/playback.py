"""Plays what the player has put in its ring buffer, in place of the device's input.

The ring has four groups of rows, each with one for every channel: the engine's input, and then what
is added to each of the engine's three tracks. `player/runs.py` says what it puts in which.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.input_buffer import screened
from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.maths import ONE, ZERO
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import CHUNK
from rtsep.live.audio import ring

GROUPS = 4
ENGINE_INPUT, FIRST_TRACK = 0, 1
_PAUSE_S = 0.015

STATE = record(
    songs=ring.STATE,
    # The player writes these two.
    paused=np.int64,
    all_read=np.int64,  # Whether the music ends where the ring does.
    position=np.int64,
    gain=np.float32,
    count=np.int64,  # The frames of the songs in this chunk.
    curve=(CHUNK,),
    spare=(CHUNK,),
    ended_at=np.int64,  # The clock when the last frame went in.
    starved_frames=np.int64,
)


@exact
def begin(own: Record, clock: int, rate: float, frames: int) -> None:
    """Decide how much of the songs to play now. They fade for a pause, and before they run dry."""
    is_all = own.all_read
    step = float32(1 / (_PAUSE_S * rate))
    left = ring.published(own.songs) - own.position
    count = 0
    while count < min(frames, left):
        is_stopping = own.paused or (not is_all and float32(left - count - 1) * step < 1)
        gain = own.gain = min(max(own.gain + (-step if is_stopping else step), ZERO), ONE)
        if not gain:
            break
        own.curve[count] = gain * gain * (float32(3) - float32(2) * gain)
        count += 1
    if is_all and count == left and not own.ended_at:
        own.ended_at = clock + count
    if not is_all and not own.paused:
        own.starved_frames += frames - count
    own.count = count


@exact
def add(own: Record, group: int, track: Floats) -> None:
    """track: (channels, frames)."""
    played = own.spare[: own.count]
    for channel in range(len(track)):
        ring.read(own.songs, group * len(track) + channel, own.position, played)
        for frame in range(own.count):
            track[channel, frame] += own.curve[frame] * screened(played[frame])


@exact
def end(own: Record) -> None:
    own.position += own.count
