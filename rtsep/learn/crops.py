"""Cuts batches for the sub-band LSTM from rollouts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import pad

from rtsep.dsp.analysis.low_spectra import BINS
from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.dsp.model.features import high, low
from rtsep.dsp.model.features.rows import FEATURES
from rtsep.dsp.model.scaling import LEVEL_SCALE
from rtsep.dsp.model.subband_lstm import SUBBANDS, TRUNK_STRIDE
from rtsep.learn.model.synthesis import LEAD, STEP
from rtsep.learn.rollout import SNAPSHOT_STEPS, Branch, Rollout

_TILT_DB, _TILT_KNOTS = 3.5, 9
_FLOOR = 0.008
"""An error 21 dB under the mixture is as good as none, or solos would outweigh all else."""
_EMPTY_RANGE = 3e-5
"""And so is one 45 dB under the whole mixture, in a range that has next to nothing."""


class Batch(NamedTuple):
    """The trunk hears a warm-up and then the crop. All else is of the crop alone."""

    trunk_features: list[Tensor]
    """For each group, (strides, clips, sub-bands, 48)."""
    trunk_start: dict[str, Tensor]
    causal: Branch
    look_ahead: Branch
    """Their arrays have a second axis of clips."""
    audio: Tensor
    """(clips, mixture and drums, frames), from `LEAD` before the crop."""
    low_drums: Tensor
    """(clips, samples), likewise."""
    usual_errors: Tensor
    """(clips, ranges): those of each whole rollout, so that every song counts alike, as in SDR."""


def draw(
    rng: Generator, rollouts: Sequence[Rollout], clips: int, steps: int = 192, cold: int = 0
) -> Batch:
    """Most crops have a warm-up as long again, since a snapshot was made with older weights.

    In a batch that has none, the number of clips that `cold` gives are of a song's first moments.
    """
    warm_up = steps if rng.random() < 0.9 else 0
    chances = np.sqrt([rollout.steps for rollout in rollouts])
    chosen = [rollouts[n] for n in rng.choice(chances.size, clips, p=chances / chances.sum())]
    # Later crops are likelier, as a song is mostly heard with the history full.
    choices = [(rollout.steps - warm_up - steps) // SNAPSHOT_STEPS + 1 for rollout in chosen]
    starts = [int(rng.random() ** 0.6 * count) * SNAPSHOT_STEPS for count in choices]
    if cold and not warm_up:
        for clip in rng.choice(clips, cold, replace=False):
            starts[clip] = 0
    batch = cut(chosen, starts, warm_up, steps)
    _equalise(rng, batch)
    return batch


def cut(rollouts: Sequence[Rollout], starts: Sequence[int], warm_up: int, steps: int) -> Batch:
    """One clip from each rollout. `starts` are the steps at which the warm-ups begin."""
    clips = list(zip(rollouts, starts, strict=True))

    def trunk_features(group: str) -> Tensor:
        rows = [
            getattr(one.causal, group)[start : start + warm_up + steps : TRUNK_STRIDE]
            for one, start in clips
        ]
        return torch.stack(rows, dim=1)

    def branch(name: str) -> Branch:
        def rows(array: Tensor, rollout: Rollout, start: int) -> Tensor:
            stride = rollout.steps // len(array)
            return array[(start + warm_up) // stride :][: steps // stride]

        parts = [[rows(array, one, start) for array in getattr(one, name)] for one, start in clips]
        return Branch(*(torch.stack(arrays, dim=1) for arrays in zip(*parts, strict=True)))

    def sound(name: str, per_step: int) -> Tensor:
        parts = []
        for rollout, start in clips:
            first = (start + warm_up - LEAD // STEP) * per_step
            end = (start + warm_up + steps) * per_step
            parts.append(pad(getattr(rollout, name)[..., max(first, 0) : end], (max(-first, 0), 0)))
        return torch.stack(parts).float()

    return Batch(
        trunk_features=[trunk_features("low"), trunk_features("high")],
        trunk_start={
            name: torch.stack(
                [one.snapshots[name][start // SNAPSHOT_STEPS] for one, start in clips]
            )
            for name in rollouts[0].snapshots
        },
        causal=branch("causal"),
        look_ahead=branch("look_ahead"),
        audio=sound("audio", STEP),
        low_drums=sound("low_drums", PER_STEP),
        usual_errors=torch.stack(
            [one.errors + _FLOOR * one.powers + _EMPTY_RANGE * one.powers[0] for one in rollouts]
        ),
    )


def _equalise(rng: Generator, batch: Batch) -> None:
    """Tilt the levels among the features, or the network would know each song again by its tone."""
    spread = _TILT_DB * np.log(10) / 20 * LEVEL_SCALE
    knots = rng.normal(0, spread, (len(batch.audio), _TILT_KNOTS))
    places = np.linspace(0, _TILT_KNOTS - 1, SUBBANDS)
    tilts = np.array([np.interp(places, range(_TILT_KNOTS), row) for row in knots])
    for group, (rows, tilt) in enumerate(
        zip((low.ROWS, high.ROWS), np.split(tilts, [BINS], axis=1), strict=True)
    ):
        offsets = torch.tensor(tilt[..., None] * np.isin(range(FEATURES), rows.levels)).bfloat16()
        for features in (batch.trunk_features[group], batch.causal[group], batch.look_ahead[group]):
            features += offsets * (features != 0)  # Those of no neighbours stay zero.
