"""Turns mixtures with known stems into training examples, through the engine's own front end."""

from typing import NamedTuple

import numpy as np
import torch
from numba import types

from rtsep.dsp import layout, stft, views
from rtsep.dsp.base.jit import Floats, entry, record_at
from rtsep.dsp.base.maths import copy
from rtsep.dsp.core import Core
from rtsep.dsp.layout import BANDS, LIVE, VIEWS
from rtsep.learn import synthesis
from rtsep.learn.synthesis import RATE, STEP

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


def observe(audio: np.ndarray) -> np.ndarray:
    """The views of each step of mono audio."""
    core = Core(RATE, 1, "live", None, {})
    out = np.empty((audio.size // STEP, VIEWS * BANDS), np.float32)
    _observe(core.address, np.ascontiguousarray(audio, np.float32), out)
    return out


def example(
    drums: np.ndarray, rest: np.ndarray, pieces: np.ndarray | None = None, bank: int = 0
) -> Examples:
    """One clip, without the leading axis. Its length is a whole number of pairs of steps."""
    scale = 0.1 / (np.std(drums + rest) + 1e-9)
    audio = np.stack([drums + rest, drums]) * scale
    magnitudes = np.zeros((rest.size // STEP // 2, 5, BANDS), np.float32)
    if pieces is not None:
        stems = torch.tensor(np.vstack([pieces, rest]), dtype=torch.float32)
        powers = synthesis.band_powers(stems, LIVE, 2 * STEP) / len(synthesis.tables(LIVE).window)
        magnitudes = powers.sqrt().numpy().swapaxes(0, 1) * (1e4 * scale)
    seen, waves, levels = (
        array.astype(np.float16) for array in (observe(audio[0]), audio, magnitudes)
    )
    return Examples(seen, waves, levels, np.array(bank))


def stack(clips: list[Examples]) -> Examples:
    return Examples(*map(np.stack, zip(*clips, strict=True)))
