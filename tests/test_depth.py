"""The `depth` knob, at every latency. At 0 the pins and the releases' recordings hold its sound."""

import numpy as np
import pytest

from rtsep import Separator
from rtsep.engine import new_core
from rtsep.learn.synth import pieces
from rtsep.metrics import ratio_db, sdr_db
from rtsep.store import dictionaries
from tests.support import mixture, splatter, tone

RATE, LATENCIES = 44100, ("monitor", "live", "studio", "offline")


@pytest.mark.parametrize("latency", LATENCIES)
def test_each_step_takes_more_drums_and_the_stems_still_add_up_in_time(latency):
    drums, rest = (stem[:, : 3 * RATE] for stem in pieces.demo())
    found = [
        Separator(latency=latency, depth=depth).split(drums + rest, RATE) for depth in (0, 0.5, 1)
    ]
    left = [np.vdot(stems.harmonic, drums) / np.vdot(drums, drums) for stems in found]
    assert left[0] > 1.3 * left[1] and left[1] > 1.3 * left[2]
    for stems in found:
        assert np.allclose(stems.drums + stems.harmonic, drums + rest, atol=1e-6)
        assert sdr_db(drums, stems.drums) > 1 and ratio_db(stems.harmonic, rest) > -6


@pytest.mark.parametrize("latency", LATENCIES[:3])
def test_it_adds_no_delay_and_back_at_zero_it_leaves_no_trace(latency):
    def played(depth):
        separator = Separator(latency=latency, drums_db=-60, depth=depth)
        first = separator(music[:, :8192], RATE, reset=False)
        separator.depth = 0
        return np.hstack([first, separator(music[:, 8192:], RATE, reset=False)])

    music = mixture(RATE, 2, 2)
    plain, moved = played(0), played(1)
    assert plain.shape == moved.shape and not np.array_equal(plain, moved)
    assert np.array_equal(plain[:, -RATE // 2 :], moved[:, -RATE // 2 :])


@pytest.mark.parametrize("latency", LATENCIES)
def test_it_moves_without_a_click(latency):
    def played(depths):
        core = new_core(RATE, 1, latency, dictionaries.load("universal"), {"drums_db": -60})
        early, late = np.hsplit(
            np.pad(sound, [(0, 0), (0, core.latency_samples)]), [core.latency_samples]
        )
        core.remix(early)
        parts = []
        for depth, part in zip(depths, np.array_split(late, len(depths), axis=1), strict=True):
            core.set({"depth": depth})
            parts.append(core.remix(part))
        return np.hstack(parts)[:, RATE // 2 :]

    swell = np.sin(np.pi * np.arange(3 * RATE) / 11025) ** 8  # Half drum and half note.
    sound = (tone(110, RATE, 3) * swell).astype(np.float32)
    steady = max(splatter(played([depth] * 44)) for depth in (0, 1))
    assert splatter(played([0, 1] * 22)) < 2 * steady + 1e-4
