"""Batches for NMF and the band GRU, and their loss on one.

The loss is the drums' error in dB, plus cross-entropies for the kit pieces and the genre. Its
weights are a matter of judgement: the two cross-entropies must not sway the separation.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from rtsep.dsp.analysis.bands import BANDS, EDGES_HZ
from rtsep.dsp.analysis.spectra import FLOOR, SPECTRA
from rtsep.dsp.constants import LIVE, MONITOR, PIECES, STUDIO
from rtsep.learn.examples import Examples, stack
from rtsep.learn.model import Weights, band_gru, nmf, synthesis
from rtsep.learn.model.synthesis import STEP

_SLOPE_WEIGHT = 0.25
"""Of the error in the waveform's slope, which lets the cymbals count beside the kick."""
_PIECES_WEIGHT = 0.12
_OWN_GENRE = 0.6
"""Of the blend that `auto` aims at. The rest stays with the first, universal bank."""


class Batch(NamedTuple):
    clips: Examples
    tilt: np.ndarray
    """(clips, 6 * 48): a random gain on the spectra, or 0 for a band that is empty."""
    adapt: np.ndarray
    bank: np.ndarray
    floor: float
    """An error this far under the mixture is as good as none. Without it, the clips that are
    easy to get very clean, such as solos, would outweigh all the others."""


def draw(
    rng: Generator, examples: Examples, clips: int, steps: int, banks: int, **options: float
) -> Batch:
    """Random crops, varied by `vary` with these options."""
    crops = []
    for index in rng.integers(len(examples.bank), size=clips):
        pair = int(rng.integers((examples.spectra.shape[1] - steps) // 2 + 1))
        crops.append(
            Examples(
                examples.spectra[index, 2 * pair :][:steps],
                examples.audio[index, :, 2 * pair * STEP :][:, : steps * STEP],
                examples.pieces[index, pair:][: steps // 2],
                examples.bank[index],
            )
        )
    return vary(rng, stack(crops), banks, **options)


def vary(
    rng: Generator, clips: Examples, banks: int, *, narrow: float = 0.0, floor: float = 0.016
) -> Batch:
    """Give clips a random EQ, and random settings of `adapt` and of the bank, so all of those work.

    A `narrow` share of them is seen as at a low sample rate, with nothing in the top bands.
    """
    count = len(clips.bank)
    clips = clips._replace(bank=clips.bank * (banks > 1))
    knots = rng.normal(0, 0.2, (count, 8))
    tilt = np.exp([np.interp(np.linspace(0, 7, BANDS), range(8), row) for row in knots])
    for row in tilt if narrow else ():
        if rng.random() < narrow:
            row[EDGES_HZ[:BANDS] >= rng.choice([4000, 5512, 8000, 11025])] = 0
    adapt = rng.choice([0, 0.5, 1], count, p=[0.12, 0.8, 0.08])
    # The universal bank, the clip's own, or `auto`.
    bank = np.choose(rng.choice(3, count, p=[0.5, 0.3, 0.2]), [0, clips.bank, -1])
    return Batch(clips, np.tile(tilt, SPECTRA).astype("f"), adapt.astype("f"), bank, floor)


def loss(weights: Weights, batch: Batch, *, with_nmf: bool) -> Tensor:
    spectra, audio, pieces = (torch.tensor(array).float() for array in batch.clips[:3])
    spectra = spectra * torch.from_numpy(batch.tilt)[:, None]
    spectra = torch.where(spectra > 0, spectra, float(FLOOR))
    factors = nmf.factorise(weights, spectra, torch.tensor(batch.adapt), torch.tensor(batch.bank))
    steps = band_gru.step(weights, spectra, factors)
    count = len(audio)

    def error_db(logits: Tensor, latency: int, clips: slice) -> Tensor:
        return _error_db(audio[clips], logits.sigmoid(), latency, batch.floor).sum() / count

    def of_clips(clips: slice) -> band_gru.Steps:
        return band_gru.Steps(*(array[clips] for array in steps))

    # Synthesis is costly, so each clip tries one latency, and half of them try NMF alone too.
    studio, monitor = max(1, count // 3), max(1, count // 4)
    total = torch.zeros(())
    for latency, clips in (
        (STUDIO, slice(studio)),
        (MONITOR, slice(studio, studio + monitor)),
        (LIVE, slice(studio + monitor, None)),
    ):
        total += error_db(band_gru.mask_head(weights, of_clips(clips), latency), latency, clips)
    if with_nmf:
        clips = slice(count // 2, None)
        total += error_db(band_gru.nmf_logits(of_clips(clips), LIVE), LIVE, clips)

    by_nmf = 2 * factors.parts[:, ::2, :PIECES].log()
    by_gru = by_nmf.detach() + band_gru.piece_head(weights, steps.contexts[:, ::2])
    for logits in (by_nmf, by_gru):
        total += _PIECES_WEIGHT * _piece_entropy(logits, pieces[:, :, :PIECES]) / count

    scores = nmf.genre_scores(weights, factors.genre_levels)[:, 1:]
    banks = torch.eye(scores.shape[-1])
    wanted = _OWN_GENRE * banks[torch.tensor(batch.clips.bank)] + (1 - _OWN_GENRE) * banks[0]
    return total - (wanted[:, None] * scores.log_softmax(dim=-1)).sum(dim=-1).mean()


def _error_db(audio: Tensor, masks: Tensor, latency: int, floor: float) -> Tensor:
    """(clips,): the drums' error against the mixture's power. audio: (clips, 2, frames)."""
    estimate = synthesis.filtered_from_start(audio[:, 0], masks, latency)
    mixture, drums = audio[..., : estimate.shape[1]].unbind(1)

    def decibels(error: Tensor, mixture: Tensor) -> Tensor:
        return 10 * torch.log10(error.square().sum(1) / (mixture.square().sum(1) + 1e-6) + floor)

    error = estimate - drums
    return decibels(error, mixture) + _SLOPE_WEIGHT * decibels(error.diff(), mixture.diff())


def _piece_entropy(logits: Tensor, magnitudes: Tensor) -> Tensor:
    """Both are (clips, steps, 4, 48). Each piece is weighed by where its own energy lies, so a
    hi-hat counts as much as a kick, unless it is 25 dB under the kit."""
    power = magnitudes**2
    energy = power.sum(dim=(1, 3), keepdim=True)
    shares = power / (energy + 0.003 * energy.sum(dim=2, keepdim=True) + 1e-3)
    return -(shares * logits.log_softmax(dim=-2)).sum()
