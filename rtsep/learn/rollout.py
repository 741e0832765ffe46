"""Plays a mixture with known stems through the engine itself, and keeps what the LSTM was told.

So the trainer needs no copy of the analysis or of the search, and the LSTM is trained on the
neighbours that its own earlier outputs put into the history.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.low_spectra import BINS, SPECTRA
from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.dsp.base.records import View, leaves
from rtsep.dsp.constants import CAUSAL, LIVE, LOOK_AHEAD, LOOK_AHEAD_LAG, MONITOR, RECENT_STEPS
from rtsep.dsp.core import Core
from rtsep.dsp.model.features import high
from rtsep.learn.model import band_gru, synthesis
from rtsep.learn.model.synthesis import RATE, STEP
from rtsep.store.dictionaries import Dictionary

SNAPSHOT_STEPS = 64
"""The trunk's state is kept this often, and a crop can start wherever it was."""
RANGES_HZ = ((0, RATE), (400, 2000), (2000, RATE))
"""The error is weighed whole, and again in two ranges that the kick would drown."""


class Branch(NamedTuple):
    """What one branch had at each of its steps, which for the look-ahead one is every second."""

    low: Tensor
    high: Tensor
    """The two groups' features, as (steps, sub-bands, 48)."""
    spectra: Tensor
    """(steps, 24 bins, 5 spectra, real and imaginary)."""
    gru_logits: Tensor
    """(steps, latencies, 48)."""
    pieces: Tensor
    """(every second step, 2, 4, 48): the GRU's logits of the kit pieces, and their true shares."""


class Rollout(NamedTuple):
    """Everything but the features is of the first channel."""

    causal: Branch
    look_ahead: Branch
    snapshots: dict[str, Tensor]
    """The fields of the LSTM's `RECURRENT`, each with a first axis of snapshots."""
    audio: Tensor
    """(2, frames): the mixture and the drums."""
    low_drums: Tensor
    errors: Tensor
    powers: Tensor
    """(ranges,): the mean power of the engine's error, and that of the mixture."""

    @property
    def steps(self) -> int:
        return len(self.causal.low)


def play(
    dictionary: Dictionary,
    drums: np.ndarray,
    rest: np.ndarray,
    pieces: np.ndarray | None = None,
    top_hz: float = RATE,
    **knobs: float,
) -> Rollout:
    """The stems are (channels, frames), and the kit's four `pieces` (4, frames) if they are known.

    The engine hears nothing above `top_hz`. `recall` must be over 0, or no look-ahead branch runs.
    """
    steps = drums.shape[1] // STEP // SNAPSHOT_STEPS * SNAPSHOT_STEPS
    scale = np.float32(0.1 / (np.std(drums + rest) + 1e-9))
    mixture, drums = (scale * stem[:, : steps * STEP] for stem in (drums + rest, drums))
    engine = Core(RATE, len(mixture), "live", dictionary, knobs)
    _empty_bands_above(View(engine.state).plans, top_hz)

    s = View(engine.state).stages
    causal, look_ahead = (
        _Recorder(
            steps // stride,
            low=branch.features.low.values[:, :BINS],
            high=branch.features.high.values[:, : high.SUBBANDS],
            spectra=branch.spectra.by_channel[0],
            gru_logits=s.band_gru.logits,
        )
        for branch, stride in ((s.branches[CAUSAL], 1), (s.branches[LOOK_AHEAD], 2))
    )
    rings = _Recorder(
        steps // RECENT_STEPS,
        contexts=s.band_gru.contexts,
        features=s.band_gru.band_features,
        pieces=s.wiener.pieces,
    )
    snapshots = _Recorder(steps // SNAPSHOT_STEPS, **dict(leaves(s.subband_lstm.recurrent.array)))

    found = []
    blocks = np.ascontiguousarray(mixture.reshape(-1, steps, STEP).swapaxes(0, 1), np.float32)
    for step, block in enumerate(blocks):
        if step % SNAPSHOT_STEPS == 0:
            snapshots.record()
        found.append(engine.stems(block)[0, 0])
        causal.record()
        if step and step % 2 == 0:  # The look-ahead branch runs half a step late.
            look_ahead.record()
        if step % RECENT_STEPS == RECENT_STEPS - 1:
            rings.record()
    engine.stems(blocks[-1])
    look_ahead.record()

    audio = torch.from_numpy(np.stack([mixture[0], drums[0]]).astype(np.float32))
    estimate = torch.from_numpy(np.concatenate(found)[engine.latency_samples :])
    targets = _piece_targets(dictionary, pieces, rings.tensors())
    by_step = causal.tensors()
    by_step["gru_logits"][:, MONITOR] = _monitor_logits(dictionary, rings.tensors())
    lag = LOOK_AHEAD_LAG // 2
    return Rollout(
        causal=_branch(by_step, targets),
        look_ahead=_branch(look_ahead.tensors(), pad(targets, (0, 0, 0, 0, 0, 0, lag, -lag))),
        snapshots=snapshots.tensors(),
        audio=audio.half(),
        low_drums=synthesis.decimate(audio[1]).reshape(steps * PER_STEP),
        errors=in_ranges(estimate - audio[1, : len(estimate)]),
        powers=in_ranges(audio[0]),
    )


def in_ranges(audio: Tensor) -> Tensor:
    """From (..., frames) to the mean power in each of `RANGES_HZ`, (..., ranges)."""
    size, frames = 4096, audio.shape[-1]
    blocks = pad(audio, (0, -frames % size)).unflatten(-1, (-1, size))
    power = torch.view_as_real(torch.fft.rfft(blocks)).square().sum(dim=-3).sum(dim=-1)
    hz = torch.arange(size // 2 + 1) * RATE / size
    inside = torch.stack([(bottom <= hz) & (hz < top) for bottom, top in RANGES_HZ], dim=1)
    return power @ inside.float() * (2 / size / frames)


def _empty_bands_above(plans: View, top_hz: float) -> None:
    """At a low sample rate the top bands are empty. After a low-pass they would still hold the
    windows' leakage, which tells of every onset."""
    for filterbank in (plans.long.filterbank, plans.short.filterbank, plans.attack.filterbank):
        to_bins = filterbank.first_bin - filterbank.offset[:BANDS]
        bins = np.arange(filterbank.offset[BANDS]) + np.repeat(to_bins, np.diff(filterbank.offset))
        filterbank.weights[: bins.size] *= bins * RATE / filterbank.size <= top_hz


class _Recorder:
    """Copies some of the engine's arrays each time that it is told to."""

    def __init__(self, count: int, **sources: np.ndarray) -> None:
        self._sources = sources
        self._copies = {name: np.empty((count, *a.shape), "f") for name, a in sources.items()}
        self._done = 0

    def record(self) -> None:
        for name, source in self._sources.items():
            self._copies[name][self._done] = source
        self._done += 1

    def tensors(self) -> dict[str, Tensor]:
        return {name: torch.from_numpy(copies) for name, copies in self._copies.items()}


def _branch(recorded: dict[str, Tensor], pieces: Tensor) -> Branch:
    spectra = recorded["spectra"].half().reshape(-1, SPECTRA, 2, BINS).permute(0, 3, 1, 2)
    return Branch(
        low=recorded["low"].bfloat16().mT.contiguous(),
        high=recorded["high"].bfloat16().mT.contiguous(),
        spectra=spectra.contiguous(),
        gru_logits=recorded["gru_logits"],
        pieces=pieces,
    )


def _monitor_logits(dictionary: Dictionary, rings: dict[str, Tensor]) -> Tensor:
    """(steps, 48): the GRU's, which an engine at `live` does not work out."""
    weights = {name: torch.from_numpy(array) for name, array in dictionary.of("band_gru").items()}
    contexts, features = (rings[name].flatten(0, 1)[None] for name in ("contexts", "features"))
    return band_gru.mask_head(weights, band_gru.Steps(features.flatten(2), contexts), MONITOR)[0]


def _piece_targets(
    dictionary: Dictionary, pieces: np.ndarray | None, rings: dict[str, Tensor]
) -> Tensor:
    """A piece's power is given as a share of its own mean, so a hi-hat counts as much as a kick."""
    contexts, by_nmf = (rings[name].flatten(0, 1)[1::2] for name in ("contexts", "pieces"))
    weights = {name: torch.from_numpy(array) for name, array in dictionary.of("band_gru").items()}
    logits = (band_gru.piece_head(weights, contexts) + 2 * by_nmf.log()).log_softmax(dim=1)
    power = torch.zeros_like(logits)
    if pieces is not None:
        stems = torch.from_numpy(pieces[:, : 2 * len(logits) * STEP]).float()
        power = synthesis.band_powers(stems, LIVE, 2 * STEP).transpose(0, 1)
        means = power.sum(dim=2, keepdim=True).mean(dim=0)
        power /= means + 0.003 * means.sum() + 1e-12
    return torch.stack([logits, power], dim=1).bfloat16()
