"""Turns mixtures with known stems into training examples, through the engine's own front end."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import types

from rtsep.dsp import layout, setup, stft, views
from rtsep.dsp.base.jit import Floats, entry, record_at
from rtsep.dsp.base.maths import copy
from rtsep.dsp.layout import BANDS, LIVE, VIEWS

RATE, STEP = 44100, 128

_state_at = record_at(layout.STATE)


class Examples(NamedTuple):
    """Clips of equal length, stacked along the first axis, in half precision to save memory."""

    views: np.ndarray
    """(steps, views * bands): what the engine sees."""
    audio: np.ndarray
    """(2, frames): the mixture and its drums."""
    pieces: np.ndarray
    """(steps / 2, 5, bands): the magnitudes of the four kit pieces and the rest, or zeros."""
    bank: np.ndarray
    """(): the drum bank that suits the clip."""


class Synthesis(NamedTuple):
    """One latency's masking STFT, as the kernels lay it out."""

    hop: int
    lag: int
    start: int
    window: np.ndarray
    synthesis: np.ndarray
    spread: np.ndarray


@entry(types.void(types.intp, types.intp))
def _plan(address: int, latency: int) -> None:
    setup.plan(_state_at(address).setup, float(RATE), 1, latency)


@entry(types.void(types.intp, types.float32[::1], types.float32[:, ::1]))
def _observe(address: int, audio: Floats, out: Floats) -> None:
    state = _state_at(address)
    memory = state.memory
    for step in range(out.shape[0]):
        stft.remember(state.setup, memory, 0, audio[step * STEP : (step + 1) * STEP])
        stft.slide(state.setup, memory, STEP)
        views.observe(state.setup, memory)
        memory.steps += 1
        copy(memory.views, out[step])


def _planned(latency: int) -> np.ndarray:
    state = layout.allocate(layout.STATE)
    _plan(state.ctypes.data, latency)
    return state


@cache
def synthesis(latency: int) -> Synthesis:
    plan = _planned(latency)["setup"]
    frame, hop = plan["masked"], int(plan["hop"])
    spread = np.zeros((BANDS, frame["size"]), np.float32)
    for b, weights in enumerate(np.split(frame["weights"], frame["offset"][1:])[:BANDS]):
        spread[b, frame["first"][b] :][: weights.size] = weights
    return Synthesis(
        hop,
        int(plan["lag"]),
        int(plan["synthesis_start"]),
        frame["window"][: frame["length"]],
        plan["synthesis"][: 2 * hop] * np.float32(frame["size"]),
        spread[:, : frame["bins"]],
    )


def observe(audio: np.ndarray) -> np.ndarray:
    """The views of each step of mono audio."""
    state, out = _planned(LIVE), np.empty((audio.size // STEP, VIEWS * BANDS), np.float32)
    _observe(state.ctypes.data, np.ascontiguousarray(audio, np.float32), out)
    return out


def example(
    drums: np.ndarray, rest: np.ndarray, pieces: np.ndarray | None = None, bank: int = 0
) -> Examples:
    """One clip, without the leading axis. Its length is a whole number of pairs of steps."""
    scale = 0.1 / (np.std(drums + rest) + 1e-9)
    audio = np.stack([drums + rest, drums]) * scale
    magnitudes = np.zeros((rest.size // STEP // 2, 5, BANDS), np.float32)
    if pieces is not None:
        live = synthesis(LIVE)
        stems = np.pad(np.vstack([pieces, rest]), [(0, 0), (live.window.size - STEP, 0)])
        frames = np.lib.stride_tricks.sliding_window_view(stems, live.window.size, axis=1)
        spectra = np.fft.rfft(frames[:, :: 2 * STEP] * live.window, norm="ortho")
        magnitudes = np.sqrt(np.abs(spectra) ** 2 @ live.spread.T).swapaxes(0, 1) * (1e4 * scale)
    seen, waves, levels = (
        array.astype(np.float16) for array in (observe(audio[0]), audio, magnitudes)
    )
    return Examples(seen, waves, levels, np.array(bank))


def stack(clips: list[Examples]) -> Examples:
    return Examples(*map(np.stack, zip(*clips, strict=True)))
