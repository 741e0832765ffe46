"""Cuts batches from rehearsals, and measures the net's error on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import pad

from rtsep.dsp.cues import LEVELS
from rtsep.dsp.layout import (
    BINS,
    CUES,
    GUIDE_HEAD,
    LIVE,
    LOW,
    MEMORY_HEAD,
    MIXTURE_CUES,
    MONITOR,
    NOW,
    OUTPUTS,
    PAST,
    RECALLED_LONG,
    STUDIO,
    TICK_STEPS,
    TOKENS,
)
from rtsep.dsp.recall import EMPHASIS, HINDSIGHT, WINDOW
from rtsep.dsp.refiner import LEVEL_SCALE
from rtsep.learn import net, synthesis
from rtsep.learn.net import Weights
from rtsep.learn.rehearsal import SNAPSHOT_STEPS, Rehearsal, Sight, in_ranges
from rtsep.learn.synthesis import LEAD, STEP

PACES = {"synthesis": 0.2}
"""Those tables start near to right, and the noise of a full step would roughen them."""
_TILT_DB, _DROPOUT = 3.5, 0.2
_RANGE_WEIGHTS = torch.tensor([1, 0.2, 0.6])
_PRE_ECHO_WEIGHTS = (150, 100, 10)
_FLOOR = 0.008
"""An error this far under the mixture is as good as none, or solos would outweigh all else."""


class Batch(NamedTuple):
    """The trunk hears `ticks`, and is judged on the last of them, which the rest is about."""

    ticks: list[Tensor]
    cells: dict[str, Tensor]
    now: Sight
    past: Sight
    audio: Tensor
    low_drums: Tensor
    usual: Tensor
    """Each whole rehearsal's error in each range, so that every song counts alike, as in SDR."""


def draw(rng: Generator, rehearsals: Sequence[Rehearsal], clips: int, steps: int = 192) -> Batch:
    """Most excerpts have as long again before them, in which the trunk settles."""
    run_in = steps if rng.random() < 0.9 else 0
    odds = np.sqrt([one.steps for one in rehearsals])
    chosen = [rehearsals[n] for n in rng.choice(odds.size, clips, p=odds / odds.sum())]
    # Later ones are likelier, as a song is mostly heard with the memory full.
    spare = [(one.steps - run_in - steps) // SNAPSHOT_STEPS + 1 for one in chosen]
    starts = [int(rng.random() ** 0.6 * count) * SNAPSHOT_STEPS for count in spare]
    batch = cut(chosen, starts, run_in, steps)
    _equalise(rng, batch)
    return batch


def _equalise(rng: Generator, batch: Batch) -> None:
    """Tilt the levels among the cues, or the net would know each song again by its tone."""
    knots = rng.normal(0, _TILT_DB * np.log(10) / 20 * LEVEL_SCALE, (len(batch.usual), 9))
    tilts = np.array([np.interp(np.linspace(0, 8, TOKENS), range(9), row) for row in knots])
    for tower, tilt in enumerate(np.split(tilts, [BINS], axis=1)):
        offsets = torch.tensor(tilt[..., None] * np.isin(range(CUES), LEVELS[tower])).bfloat16()
        for cues in (batch.ticks[tower], batch.now[tower], batch.past[tower]):
            cues += offsets * (cues != 0)


def cut(rehearsals: Sequence[Rehearsal], starts: Sequence[int], run_in: int, steps: int) -> Batch:
    pairs = list(zip(rehearsals, starts, strict=True))

    def ticks(tower: str) -> Tensor:
        """The trunk runs before the search, and so has the last step's cues of recall."""
        times = torch.arange(0, run_in + steps, TICK_STEPS)
        now, last = (
            torch.stack(
                [getattr(one.now, tower)[(at + times - age).clamp(0)] for one, at in pairs], 1
            )
            for age in (0, 1)
        )
        now[..., MIXTURE_CUES:] = last[..., MIXTURE_CUES:]
        return now

    def sight(name: str) -> Sight:
        def rows(array: Tensor, one: Rehearsal, at: int) -> Tensor:
            every = one.steps // len(array)
            return array[(at + run_in) // every :][: steps // every]

        parts = [[rows(array, one, at) for array in getattr(one, name)] for one, at in pairs]
        return Sight(*(torch.stack(arrays, 1) for arrays in zip(*parts, strict=True)))

    def sound(name: str, per_step: int) -> Tensor:
        lead, parts = LEAD * per_step // STEP, []
        for one, at in pairs:
            first, end = (at + run_in) * per_step - lead, (at + run_in + steps) * per_step
            parts.append(pad(getattr(one, name)[..., max(first, 0) : end], (max(-first, 0), 0)))
        return torch.stack(parts).float()

    return Batch(
        [ticks("low"), ticks("high")],
        {
            name: torch.stack([one.cells[name][at // SNAPSHOT_STEPS] for one, at in pairs])
            for name in rehearsals[0].cells
        },
        sight("now"),
        sight("past"),
        sound("audio", STEP),
        sound("low_drums", LOW),
        torch.stack(
            [one.errors + _FLOOR * one.powers + 3e-5 * one.powers[0] for one in rehearsals]
        ),
    )


class Outputs(NamedTuple):
    """One head's, for some of a batch's clips."""

    clips: slice
    low: Tensor
    high: Tensor


def drums(weights: Weights, batch: Batch, head: Outputs, latency: int) -> tuple[Tensor, ...]:
    """The drums as the engine would put them out, the true ones, the mixture, and the advice on
    kit pieces."""
    sight = Sight(*(array[:, head.clips] for array in (batch.now, batch.past)[latency // 2]))
    mixture, true = batch.audio[head.clips].unbind(1)
    advice = net.advice(head.low, head.high)
    masks = torch.sigmoid(sight.refined[:, :, latency] + advice[:, :, 0])
    found, start = synthesis.masked(mixture, masks.transpose(0, 1), latency)
    table, interpolation = weights["synthesis"][latency], synthesis.tables(latency).interpolation
    segments = net.segments(
        table[:, : len(interpolation)], head.low, sight.low, sight.spectra.float(), whole=False
    )
    correction = synthesis.overlap(segments @ interpolation)
    found = found[:, : correction.shape[1]] + correction
    heard = slice(start, start + found.shape[1])
    return found, true[:, heard], mixture[:, heard], advice[:, :, 1:]


def outputs(
    weights: Weights, batch: Batch, dtype: torch.dtype, dropout: float = 0
) -> list[Outputs]:
    """Of each head in turn. Making sound is dear, so no clip tries every latency."""
    w = {name: array.to(dtype) for name, array in weights.items()}
    ticks = net.trunk(w, [cues.to(dtype) for cues in batch.ticks], batch.cells, dropout)
    ticks = [x[-4 - len(batch.now.low) // TICK_STEPS :] for x in ticks]
    now, past = (
        net.heads(w, ticks, [sight.low.to(dtype), sight.high.to(dtype)], which)
        for which, sight in ((NOW, batch.now), (PAST, batch.past))
    )
    count = len(batch.usual)
    third = -(-count // 3)

    def head(both: list[Tensor], second: int, clips: slice) -> Outputs:
        columns = slice(second * OUTPUTS, (second + 1) * OUTPUTS)
        return Outputs(clips, *(tower[:, clips, :, columns].float().contiguous() for tower in both))

    guide = net.guide(w, ticks[0][:, :third], batch.now.low[:, :third].to(dtype)).float()
    return [
        head(now, 0, slice(third)),
        head(now, 1, slice(third, None)),
        head(past, 0, slice(count - third)),
        head(past, 1, slice(-third - 1, None)),
        Outputs(slice(third), guide, guide),
    ]


def losses(weights: Weights, batch: Batch) -> dict[str, Tensor]:
    heads, found = outputs(weights, batch, net.precision(), _DROPOUT), {}
    count = len(batch.usual)
    for latency, name, weight in (
        (MONITOR, "monitor", 1),
        (LIVE, "live", 1),
        (STUDIO, "studio", 1.2),
    ):
        head = heads[latency]
        estimate, true, mixture, advice = drums(weights, batch, head, latency)
        errors = in_ranges(estimate - true) / batch.usual[head.clips]
        found[name] = weight * (_softened(errors) @ _RANGE_WEIGHTS).sum() / count
        leak = _leak(estimate, true, batch.usual[head.clips, 0])
        found[f"{name} leak"] = 0.04 * leak.sum() / count
        early = _pre_echo(estimate, true, mixture) / batch.usual[head.clips, 0]
        found[f"{name} pre-echo"] = _softened(_PRE_ECHO_WEIGHTS[latency] * early).sum() / count
        shares = (batch.now, batch.past)[latency // 2].shares[:, head.clips].float()
        logits = shares[:, :, 0] + (advice if latency == STUDIO else advice[1::2])
        entropy = -(shares[:, :, 1] * logits.log_softmax(dim=2)).sum() / len(shares)
        found[f"{name} pieces"] = 0.08 * entropy / count

    lead, head = LEAD * LOW // STEP, heads[MEMORY_HEAD]
    cues, spectra = batch.past.low[:, head.clips], batch.past.spectra[:, head.clips].float()
    segments = net.segments(weights["synthesis"][MEMORY_HEAD], head.low, cues, spectra, whole=True)
    memorised = synthesis.overlap(segments * torch.from_numpy(WINDOW))
    true = batch.low_drums[head.clips, lead + 4 * LOW - HINDSIGHT :][:, : memorised.shape[1]]
    found["memory"] = 0.25 * _low_error(memorised - true, batch.usual[head.clips], 1)

    head = heads[GUIDE_HEAD]
    cues, spectra = (
        batch.now.low[:, head.clips],
        batch.now.spectra[:, head.clips, :, :RECALLED_LONG],
    )
    table = weights["synthesis"][GUIDE_HEAD, :, : 2 * LOW]
    guide = net.segments(table, head.low, cues, spectra.float().contiguous(), whole=True)
    true = batch.low_drums[head.clips, lead - LOW :].unfold(1, 2 * LOW, LOW)
    found["guide"] = 0.15 * _low_error(guide - true, batch.usual[head.clips], 4)
    return found


def _softened(errors: Tensor) -> Tensor:
    """Nearly in proportion, as SDR sums a song's errors, yet no one excerpt can wreck a step."""
    return 3 * torch.log1p(errors / 3)


def _leak(estimate: Tensor, true: Tensor, usual: Tensor) -> Tensor:
    """In nepers, how far each 6 ms of error stands over the drums that would hide it.

    SDR hardly sees a pre-echo, or the band in a break, and the ear does.
    """
    error, drums = (
        audio.unfold(1, 2 * STEP, 2 * STEP).square().mean(dim=2)
        for audio in (estimate - true, true)
    )
    return torch.log1p(error / (4 * drums + 1e-4 * usual[:, None])).mean(dim=1)


def _pre_echo(estimate: Tensor, true: Tensor, mixture: Tensor) -> Tensor:
    """The mean error, counted only in the 6 ms before a hit that stands well over the music."""
    error, drums, music = (
        audio.unfold(1, 16, 16).square().mean(dim=2) for audio in (estimate - true, true, mixture)
    )
    span = 2 * STEP // 16
    coming = drums.unfold(1, span, 1).mean(dim=2)[:, span:]
    drums, music = (power.unfold(1, span, 1).mean(dim=2)[:, :-span] for power in (drums, music))
    exposed = coming / (coming + 10 * music + 3000 * drums + 1e-12)
    return (error[:, span - 1 : -span] * exposed.square()).mean(dim=1)


def _low_error(error: Tensor, usual: Tensor, emphasis: float) -> Tensor:
    emphasised = error[..., 1:] - float(EMPHASIS) * error[..., :-1]
    power = error.square().flatten(1).mean(1) + emphasis * emphasised.square().flatten(1).mean(1)
    return _softened(power / usual[:, 0]).mean()
