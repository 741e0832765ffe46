"""The engine's C functions. Python, the audio callback and the VST3 all call the first two."""

from rtsep.dsp import path
from rtsep.dsp.analysis import input_buffer
from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.spectra import SPECTRA
from rtsep.dsp.base import layers
from rtsep.dsp.base.jit import export
from rtsep.dsp.base.maths import copy
from rtsep.dsp.base.memory import floats_at, record_at
from rtsep.dsp.constants import CHUNK, DRUMS, MIX
from rtsep.dsp.core import FADE, QUICK_FADE, SEPARATE, STEMS, TRACKS_IN, TRACKS_OUT
from rtsep.dsp.state import STATE
from rtsep.dsp.synthesis.faders import QUICK

state_at = record_at(STATE)


@export
def rtsep_configure(address: int, rate: float, channels: int, latency: int) -> None:
    state = state_at(address)
    path.plan(state, rate, channels, latency)
    state.wants_reset = 1


@export
def rtsep_run(address: int, job: int, source: int, target: int, frames: int) -> None:
    """Both are floats as (tracks, channels, frames), and they may be at the same address."""
    state = state_at(address)
    channels = state.setup.channels
    tracks_in = floats_at(source, (TRACKS_IN[job], channels, frames))
    tracks_out = floats_at(target, (TRACKS_OUT[job], channels, frames))
    first_out = DRUMS if job == STEMS else MIX
    for start in range(0, frames, CHUNK):
        path.reset_if_asked(state)
        count = min(CHUNK, frames - start)
        for track in range(len(tracks_in)):
            for channel in range(channels):
                copy(tracks_in[track, channel, start : start + count], state.tracks[track, channel])
        if job not in (FADE, QUICK_FADE):
            path.separate(state, count, job != STEMS)
        if job not in (STEMS, SEPARATE):
            path.fade(state, count, QUICK if job == QUICK_FADE else 1.0)
        for track in range(len(tracks_out)):
            for channel in range(channels):
                made = state.tracks[first_out + track, channel, :count]
                copy(made, tracks_out[track, channel, start:])


@export
def rtsep_analyse(address: int, source: int, target: int, steps: int) -> None:
    """For training: from (channels, frames) to each step's band spectra, (steps, 6, 48)."""
    state = state_at(address)
    setup, s = state.setup, state.stages
    audio = floats_at(source, (setup.channels, steps * setup.step))
    spectra = floats_at(target, (steps, SPECTRA, BANDS))
    for step in range(steps):
        input_buffer.append(s.input, setup, audio, step * setup.step, setup.step)
        path.analyse_input(state, step)
        layers.assign(s.spectra.bands[:], spectra[step])
