"""Holds the kernels to the output of their twins, which are what is trained."""

import numpy as np
import pytest
import soxr
import torch

from bench.songs import streamed
from rtsep import Engine
from rtsep.dsp import state
from rtsep.dsp.base import quantised
from rtsep.dsp.base.records import View
from rtsep.dsp.constants import CAUSAL, KICK, LATENCIES, LIVE, PIECES, STUDIO
from rtsep.dsp.core import Core
from rtsep.learn import crops, examples, lstm_loss, rollout
from rtsep.learn.model import band_gru, nmf, offline_cnn, synthesis
from rtsep.learn.synth import pieces
from rtsep.metrics import sdr_db
from rtsep.offline import cnn
from rtsep.store import dictionaries
from tests.support import mixture, music, silenced

AUDIO = mixture(channels=1, seconds=3)[:, : 15 * 64 * 128]
AUTO = dictionaries.load("auto")
AUTO = AUTO.with_weights(  # Rounded already, so that the twins have the very weights that play.
    {
        f"{stage}.{name}": quantised.rounded(AUTO.weights[f"{stage}.{name}"])
        for stage, names in state.QUANTISED.items()
        for name in names
    }
)
WEIGHTS = {name: torch.tensor(array) for name, array in AUTO.weights.items()}
WITHOUT_LSTM = silenced(AUTO, *lstm_loss.STAGES)


@pytest.fixture(scope="module")
def analysed():
    spectra = torch.tensor(np.stack([examples.band_spectra(AUDIO[0])] * 2))
    factors = nmf.factorise(WEIGHTS, spectra, torch.tensor([0.5, 1]), torch.tensor([-1, 1]))
    return factors, band_gru.step(WEIGHTS, spectra, factors)


@pytest.mark.parametrize("latency", range(3))
@pytest.mark.parametrize("refine", [True, False])
def test_nmf_and_the_band_gru_give_the_same_drums(analysed, latency, refine):
    _, steps = analysed
    logits = (
        band_gru.mask_head(WEIGHTS, steps, latency)
        if refine
        else band_gru.nmf_logits(steps, latency)
    )
    audio = torch.tensor(np.vstack([AUDIO, AUDIO]))
    wanted = synthesis.filtered_from_start(audio, logits.sigmoid(), latency)
    dictionary = WITHOUT_LSTM if refine else AUTO
    settings = [{"dictionary": dictionary}, {"dictionary": dictionary.only("rock"), "adapt": 1}]
    for row, knobs in zip(wanted.numpy()[:, :-256], settings, strict=True):
        found = streamed(AUDIO, 44100, latency=LATENCIES[latency], refine=float(refine), **knobs)
        assert sdr_db(row, found[0, : row.size]) > 70


def test_they_give_the_same_kick(analysed):
    factors, steps = analysed
    logits = 2 * factors.parts[:, :, :PIECES].log() + band_gru.piece_head(WEIGHTS, steps.contexts)
    masks = band_gru.mask_head(WEIGHTS, steps, LIVE).sigmoid() * logits.softmax(dim=2)[:, :, KICK]
    kick = synthesis.filtered_from_start(torch.tensor(AUDIO), masks[:1], LIVE).numpy()
    doubled = Engine(44100, 1, dictionary=WITHOUT_LSTM, kick_db=20 * np.log10(2)).process(AUDIO)
    added = doubled[:, 255:] - AUDIO[:, :-255]
    assert sdr_db(kick[:, : added.shape[1]], added) > 70


@pytest.mark.parametrize("latency", range(3))
def test_the_subband_lstm_gives_the_same_drums(latency):
    """A rollout keeps its features in half precision, which sets the limit."""
    drums, rest = (stem[:, : 16 * 64 * 128] for stem in music(seconds=3))
    batch = crops.cut([rollout.play(AUTO, drums, rest)] * 3, [512] * 3, 192, 192)
    head = lstm_loss.heads(WEIGHTS, batch, torch.float32)[latency]
    wanted = lstm_loss.output(WEIGHTS, batch, head, latency).drums[0, :-256].numpy()

    audio = (drums + rest) * np.float32(0.1 / np.std(drums + rest))
    start = (512 + 192 + (4 if latency == STUDIO else 2)) * 128 - 1
    found, without = (
        Engine(44100, latency=LATENCIES[latency], dictionary=dictionary)
        .split(audio)
        .drums[0, start:]
        for dictionary in (AUTO, WITHOUT_LSTM)
    )
    assert sdr_db(wanted, found[: wanted.size]) > 45
    assert sdr_db(wanted, without[: wanted.size]) < 20


@pytest.mark.parametrize(("which", "bins"), [(cnn.LOW, 112), (cnn.HIGH, 33)])
def test_the_offline_cnns_give_the_same_outputs(which, bins):
    features = np.random.default_rng(0).standard_normal((40, bins, cnn.FEATURES), np.float32)
    wanted = offline_cnn.run(WEIGHTS, which, torch.tensor(features)).numpy()
    assert sdr_db(wanted, cnn.run(AUTO.weights, which, features)) > 100


def test_a_rollout_leaves_the_bands_above_a_low_rate_as_empty_as_that_rate_does():
    drums, rest = (stem[:1, : 128 * 128] for stem in pieces.demo())
    whole, narrow = (rollout.play(AUTO, drums, rest, None, hz) for hz in (44100, 4000))
    engine = Core(8000, 1, "live", AUTO, {})
    engine.stems(soxr.resample((drums + rest)[0], 44100, 8000)[None])
    top = View(engine.state).stages.branches[CAUSAL].features.high.values[:18, 11]
    assert np.allclose(narrow.causal.high[-1, -1, :18].float(), top, atol=0.01)
    assert not np.allclose(whole.causal.high[-1, -1, :18].float(), top, atol=0.1)
