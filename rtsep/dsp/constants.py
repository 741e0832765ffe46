"""The limits, units and indices that the stages and the hosts share.

Time is counted in steps of about 2.9 ms: 128 frames at 44.1 kHz, and also at 48 kHz, where that is
2.67 ms. The music is analysed once a step, at every latency and rate. Comments give times and
frequencies as they are at 44.1 kHz.
"""

MIN_RATE, MAX_RATE = 8000, 192000
MAX_CHANNELS = 8

STEP_S = 128 / 44100
MAX_STEP = 512
"""The frames in a step at the highest rate. Arrays are sized for it, so no offset is a variable."""

CHUNK = 512
"""The most frames that a host hands over at once."""
MIX, DRUMS, REST = range(3)
"""The tracks of a chunk. `MIX` comes in as the input, and goes out delayed or as the remix."""

LATENCIES = ("monitor", "live", "studio")
MONITOR, LIVE, STUDIO = range(3)
OFFLINE = "offline"
"""The one latency that the kernels do not have. `rtsep.offline` builds it on `studio`."""

CAUSAL, LOOK_AHEAD = range(2)
"""The model's two branches. One makes the mask of the newest step, for `monitor` and `live`. The
other makes that of an earlier step, of which it has heard the future too, for `studio` and for the
similarity history."""
LOOK_AHEAD_STRIDE = 2
"""The look-ahead branch runs at every second step, which is `studio`'s hop."""
LOOK_AHEAD_LAG = 12
"""Its target step is so many before the newest. In steps back from the newest sample:

    12   the end of the target step, whose band features it reads
    15   the moment that it masks: the peak of `studio`'s window, and the centre of its low spectra
    17   the start of its grain, which reaches two steps to each side. All before this is finished
"""
RECENT_STEPS = 16
"""Stages keep so many steps of what the look-ahead branch reads, each at `step % RECENT_STEPS`."""

PIECES = 4
KICK, SNARE, CYMBALS, PERCUSSION = range(PIECES)
"""The kit pieces. Hi-hats are cymbals, and toms are percussion."""

SHARE_STEPS, KEPT_SHARES = 4, 64
"""For splitting into kit pieces, their shares are kept every 12 ms, in a ring of so many frames."""
SHARE_LAGS = (2, 2, LOOK_AHEAD_LAG + 3)
"""For each latency, the steps from such a frame's centre until its shares are known."""
