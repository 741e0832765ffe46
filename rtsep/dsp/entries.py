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
from rtsep.dsp.core import FADE, SEPARATE, STEMS, TRACKS_IN, TRACKS_OUT
from rtsep.dsp.state import STATE
from rtsep.dsp.synthesis import faders, limiter

state_at = record_at(STATE)
_faders_at = record_at(faders.STATE)
_knobs_at = record_at(faders.KNOB_VALUES)
_limiter_at = record_at(limiter.STATE)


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
        if job != FADE:
            path.separate(state, count, job != STEMS)
        if job not in (STEMS, SEPARATE):
            path.fade(state, count)
        for track in range(len(tracks_out)):
            for channel in range(channels):
                made = state.tracks[first_out + track, channel, :count]
                copy(made, tracks_out[track, channel, start:])


@export
def rtsep_jump(own: int, knobs: int) -> None:
    """For `Faders`."""
    faders.jump(_faders_at(own), _knobs_at(knobs))


@export
def rtsep_fade(own: int, knobs: int, rate: float, audio: int, channels: int, frames: int) -> None:
    """For `Faders`. audio: the address of (3, channels, frames)."""
    tracks = floats_at(audio, (3, channels, frames))
    for start in range(0, frames, CHUNK):
        count = min(CHUNK, frames - start)
        faders.fade(_faders_at(own), _knobs_at(knobs), rate, channels, tracks[:, :, start:], count)


@export
def rtsep_bypass(
    own: int, knobs: int, rate: float, wet_at: int, dry_at: int, rows: int, frames: int
) -> None:
    """For `Faders`. The two addresses are of (rows, frames)."""
    wet, dry = floats_at(wet_at, (rows, frames)), floats_at(dry_at, (rows, frames))
    for start in range(0, frames, CHUNK):
        count = min(CHUNK, frames - start)
        faders.bypass(
            _faders_at(own), _knobs_at(knobs), rate, wet[:, start:], dry[:, start:], count
        )


@export
def rtsep_limit(own: int, rate: float, audio: int, channels: int, frames: int) -> None:
    """For `Limiter`. audio: the address of (channels, frames)."""
    limiter.limit(_limiter_at(own), rate, floats_at(audio, (channels, frames)))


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
