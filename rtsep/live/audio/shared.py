"""The state that the audio callback shares with the host. Neither ever waits for the other.

Each part belongs to the kernels of the module of its name. In the host, one object writes it:

    channels    `Driver`, before the first block, and to fade in and out
    playback    `Player`
    workers     `effects.Client`, for the cues. Each worker writes its own port
    inserts     nobody. Each worker writes its own returns
    thru        `Driver` for the routing, and the desk's watcher in `Host` for the fader
    limiter     `Driver`, for the ceiling
    meters      `Monitor`, which clears the peaks that it has read

The knobs and the dictionary are in the engine's own state, which the desk writes.
"""

import numpy as np

from rtsep.dsp.base.records import array_of, record
from rtsep.dsp.constants import CHUNK, MAX_CHANNELS
from rtsep.dsp.synthesis import faders, limiter
from rtsep.live.audio import channels, insert, meters, playback, ring, thru, workers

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
    thru_inputs=(MAX_CHANNELS * CHUNK,),
    routed=(channels.MAX_OUTPUTS * CHUNK,),
    channels=channels.STATE,
    playback=playback.STATE,
    faders=faders.STATE,
    workers=workers.STATE,
    inserts=array_of(insert.STATE, 2),
    thru=thru.STATE,
    limiter=limiter.STATE,
    meters=meters.STATE,
    take=ring.STATE,  # The input's channels, the outputs and the thru inputs, for the recorders.
)
RINGS: dict[str, tuple[str | int, ...]] = {
    "played": ("playback", "songs"),
    "take": ("take",),
    **{f"sent {which}": ("inserts", which, "sent") for which in (workers.BAND, workers.THRU)},
    **{
        f"wet {which} {worker}": ("inserts", which, "returns", worker, "wet")
        for which in (workers.BAND, workers.THRU)
        for worker in range(workers.WORKERS)
    },
}
"""Where each ring buffer's header is."""
