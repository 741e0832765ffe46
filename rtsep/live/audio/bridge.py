"""The memory that the audio callback shares with Python. Neither side ever waits for the other.

Audio crosses on tapes: rings whose positions are counted in frames since the start. Each has one
writer, which never stops for a reader, so a reader that falls behind can tell just what it lost.
"""

import numpy as np

from rtsep.dsp.base.records import record
from rtsep.dsp.constants import CHUNK, MAX_CHANNELS

CALLBACK = "rtsep.live.audio.callback"

MAX_OUTPUTS = 3 * MAX_CHANNELS
ALL_CHANNELS = -1
"""As an output's source: the mean of the track's channels."""
METERS = ("input", "drums", "harmonic", "output", "thru")
"""The last is before its fader, as it is the microphones' own gain that it helps to set."""

OPENING_S, CLOSING_S = 0.1, 0.01

# The capacity is a power of two. Addresses are those of the callback's own process.
TAPE = record(address=np.int64, rows=np.int64, capacity=np.int64, written=np.int64)

BRIDGE = record(
    engine=np.int64,
    run=np.int64,
    clock=np.int64,
    block=np.int64,
    tracks=(3 * MAX_CHANNELS * CHUNK,),
    xruns=np.int64,
    load=np.float32,
    peaks=(len(METERS),),
    # Routing. An output is a device channel, a track and one of that track's channels.
    device_inputs=np.int64,
    device_outputs=np.int64,
    inputs=np.dtype((np.int64, MAX_CHANNELS)),
    output_count=np.int64,
    output_channels=np.dtype((np.int64, MAX_OUTPUTS)),
    output_tracks=np.dtype((np.int64, MAX_OUTPUTS)),
    output_sources=np.dtype((np.int64, MAX_OUTPUTS)),
    routed=(MAX_OUTPUTS, CHUNK),
    spare=(CHUNK,),
    # Inputs that join the outputs unseparated, each by its share, through a fader of two poles.
    thru_count=np.int64,
    thru_inputs=np.dtype((np.int64, MAX_CHANNELS)),
    thru_shares=(MAX_OUTPUTS, MAX_CHANNELS),
    thru_wanted=np.float64,
    thru_poles=np.dtype((np.float64, 2)),
    # Songs in place of the input. `ended_at` is the clock when the last of them went in.
    played=TAPE,
    play_position=np.int64,
    paused=np.int64,
    play_gain=np.float32,
    play_curve=(CHUNK,),
    all_read=np.int64,
    ended_at=np.int64,
    starved_frames=np.int64,
    # Effects: stems go out to a Python thread, and come back wet `delay` frames later.
    stems=TAPE,
    wet=TAPE,
    wanted_delay=np.int64,
    delay=np.int64,
    old_delay=np.int64,
    old_delay_gain=np.float32,
    wet_wanted=np.int64,
    wet_from=np.int64,
    wet_gain=np.float32,
    late_frames=np.int64,
    curve=(CHUNK,),
    bypassed=np.int64,
    # Dry tracks that stand in for wet ones are turned down to match them, and the mix also by
    # `dry_limit`, which is the cut of the output's effects.
    matching=np.int64,
    dry_power=(3,),
    wet_power=(3,),
    dry_limit=np.float32,
    dry_cut=(3,),
    # The ceiling.
    ceiling=np.float32,
    reduction=np.float32,
    hold=np.int64,
    limited_frames=np.int64,
    # The input's channels and then the outputs, for the recorders.
    take=TAPE,
    opening=np.float64,
    closing=np.int64,
    closed_frames=np.int64,
)
