"""Music that repeats exactly, and the guard on the correction."""

import numpy as np
import pytest

import rtsep
from rtsep.metrics import sdr_db
from rtsep.offline import correction, guard, repeats
from tests.support import mixture, music

PER_STEP = 8


def noise(steps, seed=0):
    return np.random.default_rng(seed).standard_normal(steps * PER_STEP).astype(np.float32)


def test_each_pass_of_a_loop_leads_back_to_the_first_and_other_music_is_new():
    band = np.concatenate([noise(1000, 1), np.tile(noise(701), 5), noise(1000, 2)])
    found = repeats.find(band + 0.3 * noise(5505, 3), PER_STEP)
    hits = 1350 + 701 * np.arange(5)
    others = np.array([500, 1500, 5200])
    offered = found.is_new(np.concatenate([hits, others])[None], hits[[3]])[0]
    assert offered.tolist() == [False] * 5 + [True] * 3
    assert not repeats.find(noise(5000), PER_STEP).lags.any()


def test_on_a_looped_mix_offline_is_no_worse_than_studio():
    drums, rest = (np.tile(stem[:, 88200:176400], 5) for stem in music(seconds=4))
    studio, offline = (
        sdr_db(drums, rtsep.Separator(latency=name).split(drums + rest, 44100).drums)
        for name in ("studio", "offline")
    )
    assert offline > studio - 0.2


def test_a_very_short_clip_gets_studios_stems():
    clip = mixture(seconds=0.25)
    studio, offline = (rtsep.Separator(latency=n).split(clip, 44100) for n in ("studio", "offline"))
    assert sdr_db(studio.drums, offline.drums) > 100


@pytest.mark.parametrize(("share", "trust"), [(0, 1), (0.05, 1), (-0.2, 1), (0.7, 0)])
def test_a_correction_that_takes_much_of_the_band_is_not_trusted(share, trust):
    drums, band = 0.3 * noise(9000, 1)[None], noise(9000, 2)[None]
    added = share * (band if share > 0 else drums)
    assert guard.trust(np.stack([drums + band, drums, drums + added]), 344.5, 30) == trust


def test_the_trust_has_no_step_where_segments_meet(monkeypatch):
    def constant(_weights, surveyed, _report):
        frames = surveyed.segment.stop - surveyed.segment.start
        return correction.Correction(np.ones((1, frames), np.float32), next(trusts))

    trusts = iter([1.0, 0.0, 0.8])
    monkeypatch.setattr("rtsep.offline.studio_pass.SEGMENT", 1280)
    monkeypatch.setattr(correction, "correction", constant)
    song = np.tile(mixture(channels=1, seconds=5.5), 2)
    studio, offline = (rtsep.Separator(latency=n).split(song, 44100) for n in ("studio", "offline"))
    applied = (offline.drums - studio.drums)[0]
    assert applied[[0, 2 * 1280 * 128 - 1, -1]] == pytest.approx([1, 0, 0.8], abs=1e-4)
    assert np.abs(np.diff(applied)).max() < 1 / 44100
