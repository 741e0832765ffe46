"""Holds the kernels to the output of the model that is trained."""

import jax.numpy as jnp
import numpy as np
import pytest

from bench.songs import streamed
from rtsep import Engine
from rtsep.dsp.layout import LATENCIES, LIVE, TAP_AGES
from rtsep.learn import examples, model
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries
from tests.support import mixture

AUDIO = mixture(channels=1, seconds=3)[:, : 15 * 64 * 128]


@pytest.fixture(scope="module")
def analysed():
    weights = dictionaries._shipped().weights
    views = np.stack([examples.observe(AUDIO[0])] * 2)
    return weights, model.analyse(weights, views, jnp.array([0.5, 1]), jnp.array([-1, 1]))


@pytest.mark.parametrize("latency", range(3))
@pytest.mark.parametrize("refine", [True, False])
def test_the_kernels_give_the_models_drums(analysed, latency, refine):
    masks = model.mask(*analysed, latency, refine=refine)
    wanted = np.asarray(model.resynthesise(np.vstack([AUDIO, AUDIO]), masks, latency))[:, :-256]
    for row, knobs in zip(
        wanted, [{"dictionary": "auto"}, {"dictionary": "rock", "adapt": 1}], strict=True
    ):
        found = streamed(AUDIO, 44100, latency=LATENCIES[latency], refine=float(refine), **knobs)
        assert sdr_db(row, found[0, : row.size]) > 70


def test_the_kernels_give_the_models_kick(analysed):
    weights, analysis = analysed
    assert TAP_AGES[LIVE] == 0
    share = jnp.exp(model.log_shares(weights, analysis.parts, analysis.context)[1][:1, :, 0])
    kick = np.asarray(model.resynthesise(AUDIO, model.mask(*analysed, LIVE)[:1] * share, LIVE))
    doubled = Engine(44100, 1, dictionary="auto", kick_db=20 * np.log10(2)).process(AUDIO)
    added = doubled[:, 255:] - AUDIO[:, :-255]
    assert sdr_db(kick[:, : added.shape[1]], added) > 70
