"""Streams a file's blocks through the engine, and gives them back aligned and at full length."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from rtsep.control.settings import Settings
from rtsep.dsp.core import Core
from rtsep.effects.handover import SILENT
from rtsep.effects.streams import BUFFER_SIZE, Aligner, Stream, flush, skipping, unchanged
from rtsep.offline.pieces import Splitter

AUTO = "auto"
LONGEST_TAIL_S, _QUIET_S, _LAST_FADE_S = 60, 10, 0.05
"""An automatic tail ends where so long a quiet begins, as an echo has gaps."""


def stems(
    blocks: Iterable[np.ndarray], core: Core, effects: Mapping[str, Stream]
) -> Iterator[np.ndarray]:
    """Blocks of (drums and harmonic, channels, frames). effects: by place."""
    split, aligner = skipping(core.latency_samples, core.stems), Aligner()
    own = [effects.get(place, unchanged) for place in ("drums", "harmonic")]

    def through_effects(block: np.ndarray) -> np.ndarray:
        wet = [stream(stem) for stream, stem in zip(own, split(block), strict=True)]
        return np.stack(aligner(*wet))

    stream = on_the_grid(through_effects, core.latency_samples) if effects else split
    return _to_the_end(stream, blocks, core)


def pieces(blocks: Iterable[np.ndarray], core: Core, settings: Settings) -> Iterator[np.ndarray]:
    """Blocks of (4 kit pieces and harmonic, channels, frames)."""
    return _to_the_end(Splitter(core, settings.weights()), blocks, core)


def remix(
    blocks: Iterable[np.ndarray], core: Core, performance: Stream, tail: float | str
) -> Iterator[np.ndarray]:
    """Blocks of (1, channels, frames). tail: the seconds that effects may ring on, or `AUTO`."""
    rate, length = core.sample_rate, 0

    def with_silence() -> Iterator[np.ndarray]:
        nonlocal length
        for block in blocks:
            length += block.shape[1]
            yield block
        frames = round(longest_tail_s(tail) * rate)
        for start in range(0, frames, 8 * BUFFER_SIZE):
            yield np.zeros((core.channels, min(8 * BUFFER_SIZE, frames - start)), np.float32)

    done = sounds_until = 0
    after = [np.zeros((1, core.channels, 0), np.float32)]
    for out in _to_the_end(lambda block: performance(block)[None], with_silence(), core):
        within = max(length - done, 0) if tail == AUTO else out.shape[2]
        yield out[..., :within]
        if within < out.shape[2]:
            after.append(out[..., within:])
            sounds = np.flatnonzero((np.abs(after[-1]) > SILENT).any(axis=(0, 1)))
            sounds_until = done + within + sounds[-1] + 1 - length if sounds.size else sounds_until
            if done + out.shape[2] - length - sounds_until > _QUIET_S * rate:
                break
        done += out.shape[2]
    if sounds_until:
        yield _ended(np.concatenate(after, axis=2), sounds_until, rate)


def longest_tail_s(tail: float | str) -> float:
    return LONGEST_TAIL_S if tail == AUTO else float(tail)


def _ended(tail: np.ndarray, sounds_until: int, rate: float) -> np.ndarray:
    """One that has not died away by itself is faded out."""
    fade = round(_LAST_FADE_S * rate)
    if sounds_until > tail.shape[2] - fade:
        tail[..., -fade:] *= np.linspace(1, 0, fade, dtype=np.float32)
        return tail
    return tail[..., :sounds_until]


def _to_the_end(stream: Stream, blocks: Iterable[np.ndarray], core: Core) -> Iterator[np.ndarray]:
    missing = 0
    for block in blocks:
        out = stream(block)
        missing += block.shape[-1] - out.shape[-1]
        yield out
    yield from flush(stream, core.channels, missing)


def on_the_grid(stream: Stream, delay: int) -> Stream:
    """Has effects, which come `delay` frames after the input, get whole buffers from the start.

    The sound of some depends on where their blocks begin, and that is how pedalboard cuts a piece.
    """
    given, left = -delay, None

    def run(block: np.ndarray) -> np.ndarray:
        nonlocal given, left
        block = block if left is None else np.concatenate([left, block], axis=1)
        count = max(block.shape[1] - (given + block.shape[1]) % BUFFER_SIZE, 0)
        given, left = given + count, block[:, count:]
        return stream(block[:, :count])

    return run
