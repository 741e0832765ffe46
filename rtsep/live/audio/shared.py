"""The state that the audio callback shares with the host. Neither side ever waits for the other.

Each part belongs to the kernels of the module of its name. In the host, one object writes it:

    channels    `Driver`, before the first block, and to fade in and out
    playback    `Player`
    effects     `Inserts`
    thru        `Driver` for the routing, and the desk's watcher in `Host` for the fader
    limiter     `Driver`, for the ceiling
    meters      `Monitor`, which clears the peaks that it has read

The knobs and the dictionary are in the engine's own state, which the desk writes.
"""

import numpy as np

from rtsep.dsp.base.records import record
from rtsep.dsp.constants import CHUNK, MAX_CHANNELS
from rtsep.dsp.synthesis import faders, limiter
from rtsep.live.audio import channels, effects_return, meters, playback, ring, thru

CALLBACK = "rtsep.live.audio.callback"

SHARED = record(
    # Addresses in the callback's own process.
    engine=np.int64,
    run=np.int64,
    clock=np.int64,  # The frames that have been played.
    block=np.int64,  # The frames of the last callback.
    # Room for one chunk of each.
    tracks=(3 * MAX_CHANNELS * CHUNK,),
    heard=(MAX_CHANNELS * CHUNK,),
    routed=(channels.MAX_OUTPUTS * CHUNK,),
    channels=channels.STATE,
    playback=playback.STATE,
    faders=faders.STATE,
    effects=effects_return.STATE,
    thru=thru.STATE,
    limiter=limiter.STATE,
    meters=meters.STATE,
    take=ring.STATE,  # The input's channels and then the outputs, for the recorders.
)
RINGS = {
    "played": ("playback", "songs"),
    "stems": ("effects", "stems"),
    "wet": ("effects", "wet"),
    "take": ("take",),
}
"""Where each ring buffer's header is."""
