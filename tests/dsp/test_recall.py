"""The similarity kernel: what it finds, what it adds, and what it must not invent."""

import numpy as np
import pytest

from bench.songs import streamed
from rtsep import Engine, Separator
from rtsep.dsp.base.records import View
from rtsep.dsp.model.similarity import history
from rtsep.metrics import ratio_db, sdr_db
from tests.support import music

every_latency = pytest.mark.parametrize("latency", ["monitor", "live", "studio"])


@pytest.mark.parametrize("rate", [8000, 32000, 44100, 96000])
def test_it_finds_the_earlier_kicks_to_the_sample(rate):
    engine = Engine(rate, 1)
    step = int(engine._core.state["setup"]["step"])
    period, t = 151 * step + step // 2, np.arange(rate // 4) / rate
    kick = np.sin(2 * np.pi * (55 * t + 2 * (1 - np.exp(-t / 0.02)))) * np.exp(-t / 0.05)
    kicks = np.tile(np.pad(kick, (0, period - kick.size)), 7)[: 6 * period + rate // 20]
    bass = 0.2 * np.sin(2 * np.pi * 73.3 * np.arange(kicks.size) / rate)
    engine.process(0.5 * (kicks + bass)[None])
    found = View(engine._core.state).stages.similarity.search.matches
    lags = found.lags[np.argsort(-found.weights)[:4]] + history.DELAY
    periods = lags / (8 * period / step)
    assert len(set(np.round(periods))) == 4
    assert np.abs(periods - np.round(periods)).max() * 8 * period / step <= 1


@every_latency
@pytest.mark.slow
def test_earlier_hits_make_a_better_stem(latency):
    drums, rest = music(seconds=10)
    none, some, full = (
        sdr_db(drums, streamed(drums + rest, 44100, latency=latency, recall=amount))
        for amount in (0, 0.5, 1)
    )
    assert none < some < full and full > none + 0.3


def test_at_zero_it_holds_nothing_and_comes_back():
    audio, engine = np.sum(music(seconds=3), axis=0), Engine(44100)
    similar = View(engine._core.state).stages.similarity
    for amount in (1, 0, 1):
        engine.recall = amount
        engine.process(audio)
        assert similar.history.drums.any() == similar.search.correlations.any() == bool(amount)


@every_latency
def test_it_invents_no_drums_in_a_break(latency):
    drums, rest = music(seconds=10)
    drums[:, 7 * 44100 :] = 0
    pause = slice(7 * 44100, None)
    found = streamed(drums + rest, 44100, latency=latency)
    assert ratio_db(found[:, pause], rest[:, pause]) < -18


@every_latency
def test_a_channel_that_falls_silent_stays_silent(latency):
    audio = np.sum(music(seconds=6), axis=0)
    audio[1, 4 * 44100 :] = 0
    found = streamed(audio, 44100, latency=latency)[:, 4 * 44100 + 4410 :]
    assert ratio_db(found[1], found[0]) < -100


@pytest.mark.parametrize("latency", ["live", "studio"])
@pytest.mark.parametrize("floor", [0, 1e-5])
def test_a_song_after_a_silent_gap_is_separated_as_from_a_cold_start(latency, floor):
    # The engine starts afresh at the first sound, so the cold start has no lead-in either.
    drums, band = (stem[:, 882:] for stem in music(44100, 1, 3))
    other = np.sum(music(44100, 1, 4), axis=0)[:, ::-1][:, : 1024 * 128]
    gap = np.random.default_rng(0).normal(0, floor, (1, 384 * 128)).astype(np.float32)

    def found(*before):
        audio = np.hstack([*before, drums + band])
        return Separator(latency=latency).split(audio, 44100).drums[:, -drums.shape[1] :]

    cold, after_cut, after_gap = found(), found(other), found(other, gap)
    assert sdr_db(cold, after_gap) > sdr_db(cold, after_cut) + 6
    assert min(sdr_db(cold, after_gap), sdr_db(found(gap), after_gap)) > 20
    # What is left is ties between matches, which move so short a clip's SDR by 0.4 dB either way.
    assert sdr_db(drums, after_gap) > sdr_db(drums, cold) - 0.7
