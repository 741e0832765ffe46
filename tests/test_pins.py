"""The engine sounds as `pins.py` last recorded."""

import numpy as np
import pytest

from rtsep.dsp import entries
from rtsep.dsp.core import SEPARATE
from rtsep.dsp.model import constraints
from rtsep.dsp.model.features import low
from rtsep.dsp.synthesis import low_correction
from rtsep.metrics import sdr_db
from tests import pins


def test_each_stage_puts_out_what_it_did():
    change = pins.first_change(pins.measure_stages())
    assert not change, change


@pytest.mark.parametrize("latency", pins.LATENCIES)
def test_each_latency_sounds_and_scores_as_it_did(latency):
    pinned, (drums, score_db) = np.load(pins.FILE), pins.measure_latency(latency)
    assert score_db == pytest.approx(pinned[f"{latency} SDR"], abs=0.1)
    assert sdr_db(pinned[latency], drums) > 60


def change_in_some_steps_of_python():
    """The engine plays up to a pin, and the kernels take the last few steps as Python."""
    steps = pins.PINNED_STEPS[2]
    core = pins.core_at(steps - pins.BUSY_STEPS)
    block = pins.MIXTURE[:, (steps - pins.BUSY_STEPS) * pins.STEP : steps * pins.STEP].copy()
    out = np.empty((3, *block.shape), np.float32)
    with np.errstate(all="ignore"):  # Lanes past an array's end hold anything.
        entries.rtsep_run(
            core.address, SEPARATE, block.ctypes.data, out.ctypes.data, block.shape[1]
        )
    found = {stage: rows[None] for stage, rows in pins.stage_outputs(core).items()}
    return pins.first_change(found, slice(2, 3))


@pytest.mark.slow
def test_the_kernels_do_as_plain_python_what_they_do_compiled():
    assert not change_in_some_steps_of_python()


@pytest.mark.slow
def test_a_dead_feature_is_named(monkeypatch):
    def without_high_onset(own, *arguments):
        of_bands(own, *arguments)
        own.values[low._HIGH_ONSET] = 0

    of_bands = low._of_bands
    monkeypatch.setattr(low, "_of_bands", without_high_onset)
    wanted = "`features of the mixture, low` has changed, in rows ['onset of the highs']"
    assert wanted in change_in_some_steps_of_python()


@pytest.mark.slow
def test_a_flipped_sign_is_named(monkeypatch):
    add_grain = low_correction.add_grain
    monkeypatch.setattr(low_correction, "add_grain", lambda *a: add_grain(*a[:-1], -a[-1]))
    assert "`low_correction` has changed" in change_in_some_steps_of_python()


@pytest.mark.slow
def test_a_stage_that_is_left_out_is_named(monkeypatch):
    monkeypatch.setattr(constraints, "step", lambda *_: None)
    assert "`constraints` has changed" in change_in_some_steps_of_python()
