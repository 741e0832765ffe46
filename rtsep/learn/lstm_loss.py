"""The sub-band LSTM's loss on a batch of crops.

It is a sum of named terms. Errors are divided by what the engine's error was on that whole song, so
every song counts alike.

    for each latency   the drums' error, in three ranges: this is what SDR measures
        leak           error that no drum hides, as in a break
        pre-echo       error just before an exposed hit
        pieces         cross-entropy of the kit pieces' shares
    history, query     the error of the low band that the search stores, and that it looks for

The weights are a matter of judgement. Leak and pre-echo are there because SDR hardly sees them, and
`python -m bench SONGS memory artefacts` shows what they buy.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from rtsep.dsp.analysis.low_spectra import NEIGHBOURS_LONG
from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.dsp.constants import CAUSAL, LATENCIES, LIVE, LOOK_AHEAD, MONITOR, STUDIO
from rtsep.dsp.model.similarity import history
from rtsep.dsp.model.subband_lstm import (
    DRUM_MASK,
    FIRST_PIECE,
    HISTORY_HEAD,
    LOW,
    QUERY_HEAD,
    TRUNK_HISTORY,
    TRUNK_STRIDE,
    branch_of,
    columns_of,
)
from rtsep.dsp.synthesis.complex_mask import GRAIN
from rtsep.learn.crops import Batch
from rtsep.learn.model import Weights, complex_mask, layers, subband_lstm, synthesis
from rtsep.learn.model.synthesis import LEAD, STEP
from rtsep.learn.rollout import Branch, in_ranges

STAGES = ("subband_lstm", "complex_mask")
RATE_MULTIPLIERS = {"complex_mask.synthesis": 0.2}
"""Those tables start near to right, and the noise of a full step would roughen them."""

_DROPOUT = 0.2
_LATENCY_WEIGHTS = {MONITOR: 1, LIVE: 1, STUDIO: 1.2}
_TREBLE_WEIGHT = 0.6
_PRE_ECHO_WEIGHTS = {MONITOR: 150, LIVE: 100, STUDIO: 10}
"""They are large because so few samples count. `studio`'s long window cannot help some."""
_LEAK_WEIGHT, _PIECES_WEIGHT, _HISTORY_WEIGHT, _QUERY_WEIGHT = 0.04, 0.08, 0.25, 0.15
_WHOLE = 0
"""The first of the ranges."""
_LOW_LEAD = LEAD // STEP * PER_STEP


class Head(NamedTuple):
    """One head's outputs for some of a batch's clips, each as (steps, clips, sub-bands, 16)."""

    clips: slice
    low: Tensor
    high: Tensor


class Output(NamedTuple):
    """What the engine would put out with one head. The audio is (clips, frames), all in time."""

    drums: Tensor
    true_drums: Tensor
    mixture: Tensor
    piece_residuals: Tensor
    """(steps, clips, 4, 48)."""


def losses(weights: Weights, batch: Batch, snare_weight: float = 0.2) -> dict[str, Tensor]:
    """`snare_weight` is that of the error from 400 Hz to 2 kHz, where the whole error has 1."""
    range_weights = torch.tensor([1, snare_weight, _TREBLE_WEIGHT])
    all_heads = heads(weights, batch, layers.precision(), _DROPOUT)
    count, terms = len(batch.audio), {}
    for latency, name in enumerate(LATENCIES):
        head = all_heads[latency]
        made, usual = output(weights, batch, head, latency), batch.usual_errors[head.clips]
        errors = softened(in_ranges(made.drums - made.true_drums) / usual)
        terms[name] = _LATENCY_WEIGHTS[latency] * (errors @ range_weights).sum() / count
        terms[f"{name} leak"] = _LEAK_WEIGHT * _leak(made, usual[:, _WHOLE]).sum() / count
        pre_echo = _PRE_ECHO_WEIGHTS[latency] * (_pre_echo(made) / usual[:, _WHOLE])
        terms[f"{name} pre-echo"] = softened(pre_echo).sum() / count
        entropy = _piece_entropy(_branch(batch, head, latency).pieces.float(), made, latency)
        terms[f"{name} pieces"] = _PIECES_WEIGHT * entropy / count
    terms["history"] = _HISTORY_WEIGHT * _history_error(weights, batch, all_heads[HISTORY_HEAD])
    terms["query"] = _QUERY_WEIGHT * _query_error(weights, batch, all_heads[QUERY_HEAD])
    return terms


def heads(weights: Weights, batch: Batch, dtype: torch.dtype, dropout: float = 0) -> list[Head]:
    """All five. Synthesis is costly, so each head gets only some of the clips."""
    weights = {name: array.to(dtype) for name, array in weights.items()}
    features = [group.to(dtype) for group in batch.trunk_features]
    trunk = subband_lstm.trunk(weights, features, batch.trunk_start, dropout)
    strides = len(batch.causal.low) // TRUNK_STRIDE
    trunk = [group[-TRUNK_HISTORY - strides :] for group in trunk]  # Without the warm-up.
    outputs = [
        subband_lstm.head_output(weights, which, trunk, [own.low.to(dtype), own.high.to(dtype)])
        for which, own in ((CAUSAL, batch.causal), (LOOK_AHEAD, batch.look_ahead))
    ]

    def head(index: int, clips: slice) -> Head:
        groups = (group[:, clips, :, columns_of(index)] for group in outputs[branch_of(index)])
        return Head(clips, *(group.float().contiguous() for group in groups))

    count = len(batch.audio)
    third = -(-count // 3)
    query_features = batch.causal.low[:, :third].to(dtype)
    query = subband_lstm.query_head(weights, trunk[LOW][:, :third], query_features).float()
    return [
        head(MONITOR, slice(third)),
        head(LIVE, slice(third, None)),
        head(STUDIO, slice(count - third)),
        head(HISTORY_HEAD, slice(-third - 1, None)),
        Head(slice(third), query, query[:, :, :0]),
    ]


def output(weights: Weights, batch: Batch, head: Head, latency: int) -> Output:
    """The twin of `rtsep.dsp.path.synthesise`, with every knob at its default."""
    branch = _branch(batch, head, latency)
    mixture, true_drums = batch.audio[head.clips].unbind(1)
    residuals = subband_lstm.band_residual(head.low, head.high)
    masks = torch.sigmoid(branch.gru_logits[:, :, latency] + residuals[:, :, DRUM_MASK])
    masked, start = synthesis.filtered(mixture, masks.transpose(0, 1), latency)

    upsampling = synthesis.tables(latency).upsampling
    table = weights["complex_mask.synthesis"][latency, :, : len(upsampling)]
    grains = complex_mask.grains(table, head.low, branch.low, branch.spectra.float(), whole=False)
    correction = synthesis.overlap_add(grains @ upsampling)

    frames = slice(start, start + correction.shape[1])
    drums = masked[:, : correction.shape[1]] + correction
    return Output(drums, true_drums[:, frames], mixture[:, frames], residuals[:, :, FIRST_PIECE:])


def softened(errors: Tensor) -> Tensor:
    """Nearly in proportion, as SDR sums a song's errors, yet no one crop can wreck a step."""
    return 3 * torch.log1p(errors / 3)


def _branch(batch: Batch, head: Head, index: int) -> Branch:
    whole = (batch.causal, batch.look_ahead)[branch_of(index)]
    return Branch(*(array[:, head.clips] for array in whole))


def _powers(audio: Tensor, frames: int) -> Tensor:
    """(clips, blocks): the mean power of each so many frames."""
    return audio.unfold(1, frames, frames).square().mean(dim=2)


def _leak(made: Output, usual_error: Tensor) -> Tensor:
    """(clips,): the log of how far each 6 ms of error stands over the drums that hide it.

    Drums are taken to hide an error 6 dB over them, and 40 dB under the usual error is silence.
    """
    error = _powers(made.drums - made.true_drums, 2 * STEP)
    hidden = 4 * _powers(made.true_drums, 2 * STEP) + 1e-4 * usual_error[:, None]
    return torch.log1p(error / hidden).mean(dim=1)


def _pre_echo(made: Output) -> Tensor:
    """(clips,): the mean error, counted only in the 6 ms before an exposed hit.

    A hit is exposed if it stands 10 dB over the music of the 6 ms before, and 35 dB over its drums.
    """
    block = 16
    span = 2 * STEP // block
    error = _powers(made.drums - made.true_drums, block)
    drums, music = (
        _powers(audio, block).unfold(1, span, 1).mean(dim=2)
        for audio in (made.true_drums, made.mixture)
    )
    coming = drums[:, span:]
    exposed = coming / (coming + 10 * music[:, :-span] + 3000 * drums[:, :-span] + 1e-12)
    return (error[:, span - 1 : -span] * exposed.square()).mean(dim=1)


def _piece_entropy(pieces: Tensor, made: Output, latency: int) -> Tensor:
    """pieces: a branch's, of every second step."""
    gru_logits, true_shares = pieces.unbind(2)
    residuals = made.piece_residuals if latency == STUDIO else made.piece_residuals[1::2]
    return -(true_shares * (gru_logits + residuals).log_softmax(dim=2)).sum() / len(pieces)


def _history_error(weights: Weights, batch: Batch, head: Head) -> Tensor:
    branch = _branch(batch, head, HISTORY_HEAD)
    table = weights["complex_mask.synthesis"][HISTORY_HEAD]
    grains = complex_mask.grains(table, head.low, branch.low, branch.spectra.float(), whole=True)
    written = synthesis.overlap_add(grains * torch.from_numpy(history.GRAIN_WINDOW))
    true = batch.low_drums[head.clips, _LOW_LEAD + GRAIN - history.DELAY :][:, : written.shape[1]]
    return _low_error(written - true, batch.usual_errors[head.clips], emphasis_weight=1)


def _query_error(weights: Weights, batch: Batch, head: Head) -> Tensor:
    """The search sees only the emphasised query, so that counts for more."""
    features = batch.causal.low[:, head.clips]
    spectra = batch.causal.spectra[:, head.clips, :, :NEIGHBOURS_LONG].float().contiguous()
    table = weights["complex_mask.synthesis"][QUERY_HEAD, :, : 2 * PER_STEP]
    grains = complex_mask.grains(table, head.low, features, spectra, whole=True)
    true = batch.low_drums[head.clips, _LOW_LEAD - PER_STEP :].unfold(1, 2 * PER_STEP, PER_STEP)
    return _low_error(grains - true, batch.usual_errors[head.clips], emphasis_weight=4)


def _low_error(error: Tensor, usual_errors: Tensor, emphasis_weight: float) -> Tensor:
    emphasised = error[..., 1:] - float(history.EMPHASIS) * error[..., :-1]
    plain_power, emphasised_power = (x.square().flatten(1).mean(1) for x in (error, emphasised))
    power = plain_power + emphasis_weight * emphasised_power
    return softened(power / usual_errors[:, _WHOLE]).mean()
