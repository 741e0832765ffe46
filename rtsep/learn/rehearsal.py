"""Plays a mixture with known stems through the engine itself, and keeps what the net was told.

So the trainer needs no copy of the front end or of the search, and the net is trained on what its
own earlier outputs made the engine recall.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from rtsep.dsp.core import Core
from rtsep.dsp.layout import (
    BANDS,
    BINS,
    FIRST_COLUMN,
    LIVE,
    LOW,
    MAX_AGE,
    NOW,
    PAST,
    PIECES,
    SPECTRA,
    TOKENS,
)
from rtsep.learn import synthesis
from rtsep.learn.synthesis import RATE, STEP
from rtsep.store.dictionaries import Dictionary

SNAPSHOT_STEPS = 64
"""The net's state is kept this often, and an excerpt can start wherever it was."""
RANGES_HZ = ((0, RATE), (400, 2000), (2000, RATE))
"""The error is weighed whole, and again in two ranges that the kick would drown."""


class Sight(NamedTuple):
    """One row for each look: at every step for the present, and at every second for the past."""

    low: Tensor
    high: Tensor
    """The towers' cues, as (looks, tokens, cues)."""
    spectra: Tensor
    """(looks, bins, spectra, real and imaginary)."""
    refined: Tensor
    """The refiner's logits, as (looks, latencies, bands)."""
    shares: Tensor
    """For every second step: the refiner's logits of the kit pieces, and where each truly lies."""


class Rehearsal(NamedTuple):
    """Everything but the cues is of the first channel."""

    now: Sight
    past: Sight
    cells: dict[str, Tensor]
    audio: Tensor
    """The mixture and the drums."""
    low_drums: Tensor
    errors: Tensor
    powers: Tensor
    """In each range: the mean power of the engine's error, and of the mixture."""

    @property
    def steps(self) -> int:
        return len(self.now.low)


def rehearse(
    dictionary: Dictionary,
    drums: np.ndarray,
    rest: np.ndarray,
    pieces: np.ndarray | None = None,
    top_hz: float = RATE,
    **knobs: float,
) -> Rehearsal:
    """The stems are (channels, frames), and the kit's four `pieces` (4, frames) if they are known.

    The engine hears nothing above `top_hz`. `recall` must be over 0, or nothing looks at the past.
    """
    steps = drums.shape[1] // STEP // SNAPSHOT_STEPS * SNAPSHOT_STEPS
    scale = 0.1 / (np.std(drums + rest) + 1e-9)
    drums, mixture = (np.float32(scale) * s[:, : steps * STEP] for s in (drums, drums + rest))
    engine = Core(RATE, len(mixture), "live", dictionary, knobs)
    _deafen(engine.state["setup"], top_hz)
    memory = engine.state["memory"]
    fine = memory["fine"]
    sights = fine["sights"]
    tapes = [
        _Tape(steps // every, sights["cues"][which], sights["spectra"][which, 0], memory["refined"])
        for which, every in ((NOW, 1), (PAST, 2))
    ]
    filed = _Tape(steps // MAX_AGE, memory["past_context"], memory["past_parts"])
    cells = _Tape(
        steps // SNAPSHOT_STEPS, *(fine["cells"][name] for name in ("tokens", "core", "ticks"))
    )
    found = []
    blocks = np.ascontiguousarray(mixture.reshape(-1, steps, STEP).swapaxes(0, 1), np.float32)
    for step, block in enumerate(blocks):
        if step % SNAPSHOT_STEPS == 0:
            cells.record()
        found.append(engine.stems(block)[0, 0])
        tapes[NOW].record()
        if step % 2:
            tapes[PAST].record()
        if step % MAX_AGE == MAX_AGE - 1:
            filed.record()

    audio = torch.from_numpy(np.stack([mixture[0], drums[0]]).astype(np.float32))
    error = torch.from_numpy(np.concatenate(found)[engine.latency_samples :])
    error = error - audio[1, : len(error)]
    shares = _shares(dictionary, pieces, *filed.tensors())
    late = torch.nn.functional.pad(shares, (0, 0, 0, 0, 0, 0, 6, -6))
    return Rehearsal(
        _sight(shares, *tapes[NOW].tensors()),
        _sight(late, *tapes[PAST].tensors()),
        dict(zip(("tokens", "core", "ticks"), cells.tensors(), strict=True)),
        audio.half(),
        synthesis.decimate(audio[1]).reshape(steps * LOW),
        in_ranges(error),
        in_ranges(audio[0]),
    )


def _deafen(setup: np.ndarray, top_hz: float) -> None:
    """At a low sample rate the top bands are empty. After a low-pass they still hold the windows'
    leakage, which tells of every onset."""
    for frame in (setup[name] for name in ("long", "short", "attack")):
        offsets = frame["offset"][: BANDS + 1]
        shifts = np.repeat(frame["first"][:BANDS] - offsets[:-1], np.diff(offsets))
        hz = (np.arange(shifts.size) + shifts) * RATE / frame["size"]
        frame["weights"][: hz.size] *= hz <= top_hz


def in_ranges(audio: Tensor) -> Tensor:
    """The mean power in each of `RANGES_HZ`, along a new last axis."""
    size, frames = 4096, audio.shape[-1]
    blocks = torch.nn.functional.pad(audio, (0, -frames % size)).unflatten(-1, (-1, size))
    power = torch.view_as_real(torch.fft.rfft(blocks)).square().sum(dim=-3).sum(dim=-1)
    hz = torch.arange(size // 2 + 1) * RATE / size
    inside = torch.stack([(low <= hz) & (hz < high) for low, high in RANGES_HZ], dim=1)
    return power @ inside.float() * (2 / size / frames)


class _Tape:
    """Copies some of the engine's arrays each time that it is told to."""

    def __init__(self, count: int, *sources: np.ndarray) -> None:
        self._tracks = [(np.empty((count, *s.shape), np.float32), s) for s in sources]
        self._at = 0

    def record(self) -> None:
        for track, source in self._tracks:
            track[self._at] = source
        self._at += 1

    def tensors(self) -> list[Tensor]:
        return [torch.from_numpy(track) for track, _ in self._tracks]


def _sight(shares: Tensor, cues: Tensor, spectra: Tensor, refined: Tensor) -> Sight:
    cues = cues.bfloat16()
    low, high = cues[..., :BINS], cues[..., FIRST_COLUMN[1] :][..., : TOKENS - BINS]
    spectra = spectra.half().reshape(-1, SPECTRA, 2, BINS).permute(0, 3, 1, 2)
    return Sight(low.mT.contiguous(), high.mT.contiguous(), spectra.contiguous(), refined, shares)


def _shares(
    dictionary: Dictionary, pieces: np.ndarray | None, context: Tensor, parts: Tensor
) -> Tensor:
    """Each piece's power is given as a share of its own whole, so that a hi-hat counts as much as
    a kick."""
    weights, bias = (
        torch.from_numpy(dictionary.weights[f"piece_{n}"]) for n in ("weights", "bias")
    )
    logits = context.flatten(0, 1)[1::2] @ weights + bias + 2 * parts.flatten(0, 1)[1::2].log()
    logits = logits.reshape(-1, PIECES, BANDS).log_softmax(dim=1)
    power = torch.zeros_like(logits)
    if pieces is not None:
        stems = torch.from_numpy(pieces[:, : 2 * len(logits) * STEP]).float()
        power = synthesis.band_powers(stems, LIVE, 2 * STEP).transpose(0, 1)
        mean = power.sum(dim=2, keepdim=True).mean(dim=0)
        power /= mean + 0.003 * mean.sum() + 1e-12
    return torch.stack([logits, power], dim=1).bfloat16()
