"""The engine's two C functions. Python, the audio callback and the VST3 all call these."""

from rtsep.dsp import path, ramps, setup
from rtsep.dsp.base.jit import Record, exact, export, floats_at, record_at
from rtsep.dsp.base.maths import copy
from rtsep.dsp.core import FADE, QUICK_FADE, REMIX, STEMS, TRACKS_IN, TRACKS_OUT
from rtsep.dsp.layout import CHUNK, DRUMS, MIX, STATE

state_at = record_at(STATE)
_QUICK = 0.45
"""The share of their usual time that faders take on stage."""


@export
def rtsep_configure(address: int, rate: float, channels: int, latency: int) -> None:
    state = state_at(address)
    setup.plan(state.setup, rate, channels, latency)
    state.wants_reset = 1


@export
def rtsep_run(address: int, job: int, source: int, target: int, frames: int) -> None:
    """Both are floats as (tracks, channels, frames), and they may be at the same address."""
    state = state_at(address)
    tracks_in = floats_at(source, (TRACKS_IN[job], state.setup.channels, frames))
    tracks_out = floats_at(target, (TRACKS_OUT[job], state.setup.channels, frames))
    first_out = DRUMS if job == STEMS else MIX
    for start in range(0, frames, CHUNK):
        path.reset_if_asked(state)
        count = min(CHUNK, frames - start)
        for track in range(tracks_in.shape[0]):
            for channel in range(state.setup.channels):
                copy(tracks_in[track, channel, start : start + count], state.tracks[track, channel])
        if job not in (FADE, QUICK_FADE):
            path.separate(state, count, job != STEMS)
        if job in (REMIX, FADE):
            ramps.fade(state, count)
        elif job == QUICK_FADE:
            _fade_quickly(state, count)
        for track in range(tracks_out.shape[0]):
            for channel in range(state.setup.channels):
                made = state.tracks[first_out + track, channel, :count]
                copy(made, tracks_out[track, channel, start:])


@exact
def _fade_quickly(state: Record, frames: int) -> None:
    """The faders count their time in frames, by the rate."""
    rate = state.setup.rate
    state.setup.rate = _QUICK * rate
    ramps.fade(state, frames)
    state.setup.rate = rate
