"""Holds the kernels to the output of the models that are trained."""

import numpy as np
import pytest
import torch

from bench.songs import streamed
from rtsep import Engine
from rtsep.dsp.layout import LATENCIES, LIVE, NET_SHAPES, TAP_AGES
from rtsep.learn import ahead, examples, excerpts, model, rehearsal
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
    x, weights = rng.normal(size=(70, 33, 32)), rng.normal(size=(160, 32))
    trained = ahead.mix(torch.tensor(x), reach, torch.tensor(weights))
    assert np.allclose(trained, gate.mix_in_cache(x, reach, weights))
    small = torch.tensor(x[:10, :10, :2], requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda x: ahead.mix(x, reach, torch.tensor(weights[:10, :2])), small
    )
