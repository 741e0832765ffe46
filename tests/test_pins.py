"""The engine sounds as `pins.py` last recorded."""

import numpy as np
import pytest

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
