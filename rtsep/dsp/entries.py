"""What Python calls. Importing this compiles the engine, or loads it from the cache."""

from numba import types

from rtsep.dsp import path, ramps, setup
from rtsep.dsp.base.jit import Floats, entry, record_at
from rtsep.dsp.base.maths import copy
from rtsep.dsp.layout import CHUNK, DRUMS, MIX, STATE

REMIX, STEMS, BEFORE_FADERS, FADERS_ONLY = range(4)
"""What `run` does. The last two are the halves of the first, with all three tracks between them."""

state_at = record_at(STATE)


@entry(types.void(types.intp, types.float64, types.intp, types.intp))
def configure(address: int, rate: float, channels: int, latency: int) -> None:
    state = state_at(address)
    setup.plan(state.setup, rate, channels, latency)
    state.wants_reset = 1


@entry(
    types.void(
        types.intp,
        types.Array(types.float32, 3, "C", readonly=True),
        types.float32[:, :, ::1],
        types.intp,
    )
)
def run(address: int, tracks_in: Floats, tracks_out: Floats, job: int) -> None:
    """Both arrays are (tracks, channels, frames), and they may be the same array."""
    state, frames = state_at(address), tracks_in.shape[2]
    first_out = DRUMS if job == STEMS else MIX
    for start in range(0, frames, CHUNK):
        path.reset_if_asked(state)
        count = min(CHUNK, frames - start)
        for track in range(tracks_in.shape[0]):
            for channel in range(state.setup.channels):
                copy(tracks_in[track, channel, start : start + count], state.tracks[track, channel])
        if job != FADERS_ONLY:
            path.separate(state, count, job != STEMS)
        if job in (REMIX, FADERS_ONLY):
            ramps.fade(state, count)
        for track in range(tracks_out.shape[0]):
            for channel in range(state.setup.channels):
                made = state.tracks[first_out + track, channel, :count]
                copy(made, tracks_out[track, channel, start:])
