"""The mid band's search, on hits whose places are known."""

import numpy as np

from rtsep.offline import blending, mid_band
from rtsep.offline.repeats import Repeats


def test_a_rough_proposal_is_aligned_to_a_fraction_of_a_sample_and_the_band_cancels():
    rng, band = np.random.default_rng(0), mid_band.BAND
    places = band.hop * 10 * np.arange(1, 10) + np.append(0, rng.uniform(-60, 60, 8))
    hit = np.fft.rfft(rng.normal(size=300) * np.hanning(300), 1 << 15)
    delays = np.exp(-2j * np.pi * np.arange(hit.size) * (places[:, None] - 150) / (1 << 15))
    drums = np.fft.irfft(hit * delays.sum(axis=0))[None].astype(np.float32)
    estimate = drums + rng.normal(0, 0.3, drums.shape).astype(np.float32)
    proposals = np.tile(places[1:], 2) + rng.uniform(-40, 40, 16)

    matches = mid_band.search(
        estimate, estimate, slice(10, 11), proposals[None], Repeats(np.zeros(1))
    )
    assert np.allclose(np.sort(matches.places[0]), places[1:], atol=0.15)

    def towards_the_mean(audio):
        return blending.analyse(band, 2 * audio, audio, slice(10, 11), matches).candidates[0, 0]

    noisy, clean = towards_the_mean(estimate), towards_the_mean(drums)
    before, after = noisy[:, 0] - clean[:, 0], noisy[:, 0] + noisy[:, 2] - clean[:, 0]
    assert np.linalg.norm(after) < 0.5 * np.linalg.norm(before)
