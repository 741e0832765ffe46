"""Holds the kernels to the output of the models that are trained."""

import numpy as np
import pytest
import soxr
import torch

from bench.songs import streamed
from rtsep import Engine
from rtsep.dsp.core import Core
from rtsep.dsp.layout import LATENCIES, LIVE, NET_SHAPES, TAP_AGES
from rtsep.learn import ahead, examples, excerpts, model, rehearsal
from rtsep.learn.synth import pieces
from rtsep.lookahead import gate
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries
from rtsep.store.dictionaries import Dictionary
from tests.support import mixture, music

AUDIO = mixture(channels=1, seconds=3)[:, : 15 * 64 * 128]
AUTO = dictionaries.load("auto")
WEIGHTS = {name: torch.tensor(array) for name, array in AUTO.weights.items()}
WITHOUT_NET = Dictionary(AUTO.banks, AUTO.weights | {n: 0 * AUTO.weights[n] for n in NET_SHAPES})


@pytest.fixture(scope="module")
def analysed():
    views = torch.tensor(np.stack([examples.observe(AUDIO[0])] * 2))
    return WEIGHTS, model.analyse(WEIGHTS, views, torch.tensor([0.5, 1]), torch.tensor([-1, 1]))


@pytest.mark.parametrize("latency", range(3))
@pytest.mark.parametrize("refine", [True, False])
def test_the_kernels_give_the_models_drums(analysed, latency, refine):
    masks = model.logits(*analysed, latency, refine=refine).sigmoid()
    wanted = model.resynthesise(torch.tensor(np.vstack([AUDIO, AUDIO])), masks, latency)
    dictionary = WITHOUT_NET if refine else AUTO
    settings = [{"dictionary": dictionary}, {"dictionary": dictionary.only("rock"), "adapt": 1}]
    for row, knobs in zip(wanted.numpy()[:, :-256], settings, strict=True):
        found = streamed(AUDIO, 44100, latency=LATENCIES[latency], refine=float(refine), **knobs)
        assert sdr_db(row, found[0, : row.size]) > 70


def test_the_kernels_give_the_models_kick(analysed):
    weights, analysis = analysed
    assert TAP_AGES[LIVE] == 0
    share = model.log_shares(weights, analysis.parts, analysis.context)[1][:1, :, 0].exp()
    masks = model.logits(*analysed, LIVE)[:1].sigmoid() * share
    kick = model.resynthesise(torch.tensor(AUDIO), masks, LIVE).numpy()
    doubled = Engine(44100, 1, dictionary=WITHOUT_NET, kick_db=20 * np.log10(2)).process(AUDIO)
    added = doubled[:, 255:] - AUDIO[:, :-255]
    assert sdr_db(kick[:, : added.shape[1]], added) > 70


@pytest.mark.parametrize("latency", range(3))
def test_the_kernels_give_the_nets_drums(latency):
    """A rehearsal keeps its cues in half precision, which sets the limit."""
    drums, rest = (stem[:, : 16 * 64 * 128] for stem in music(seconds=3))
    played = rehearsal.rehearse(AUTO, drums, rest)
    batch = excerpts.cut([played] * 3, [512] * 3, 192, 192)
    head = excerpts.outputs(WEIGHTS, batch, torch.float32)[latency]
    wanted = excerpts.drums(WEIGHTS, batch, head, latency)[0][0, :-256].numpy()

    audio = (drums + rest) * np.float32(0.1 / np.std(drums + rest))
    start = (512 + 192 + (4 if latency == 2 else 2)) * 128 - 1
    found, unrefined = (
        Engine(44100, latency=LATENCIES[latency], dictionary=dictionary)
        .split(audio)
        .drums[0, start:]
        for dictionary in (AUTO, WITHOUT_NET)
    )
    assert sdr_db(wanted, found[: wanted.size]) > 45
    assert sdr_db(wanted, unrefined[: wanted.size]) < 20


@pytest.mark.parametrize("reach", sorted(set(gate.REACHES)))
def test_the_trainer_and_the_offline_gates_mix_the_same_neighbours(reach):
    rng = np.random.default_rng(reach)
    weights = [rng.normal(size=shape) for shape in ((160, 32), (32, 32), 32)]
    for shape in ((70, 33, 32), (21, 112, 32), (3, 112, 32)):
        x = rng.normal(size=shape)
        trained = ahead.layer(torch.tensor(x), reach, *map(torch.tensor, weights))
        assert np.allclose(trained, gate.in_cache(x, reach, *weights))
    small = torch.tensor(rng.normal(size=(10, 10, 2)), requires_grad=True)
    few = [torch.tensor(rng.normal(size=shape)) for shape in ((10, 2), (2, 2), 2)]
    assert torch.autograd.gradcheck(lambda x: ahead.layer(x, reach, *few), small)


def test_a_rehearsal_leaves_the_bands_above_a_low_rate_as_empty_as_that_rate_does():
    drums, rest = (stem[:1, : 128 * 128] for stem in pieces.demo())
    whole, narrow = (rehearsal.rehearse(AUTO, drums, rest, None, hz) for hz in (44100, 4000))
    engine = Core(8000, 1, "live", AUTO, {})
    engine.stems(soxr.resample((drums + rest)[0], 44100, 8000)[None])
    top = engine.state["memory"]["fine"]["sights"]["cues"][0, :18, 43]
    assert np.allclose(narrow.now.high[-1, -1, :18].float(), top, atol=0.01)
    assert not np.allclose(whole.now.high[-1, -1, :18].float(), top, atol=0.1)
