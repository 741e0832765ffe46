"""One suite for pedalboard's calling contract. It runs against pedalboard's own plugins as well."""

import numpy as np
import pedalboard
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pedalboard_native._internal import AddLatency

from rtsep import Chain, Separator
from rtsep.metrics import sdr_db
from tests.support import mixture

AUDIO = mixture(seconds=0.5)
# Each one's latency at 44.1 kHz, and how to make it.
PROCESSORS = {
    "pedalboard's AddLatency": (255, lambda: AddLatency(255)),
    "our VST3 in pedalboard": (255, lambda: Separator(drums_db=5).as_plugin()),
    "Separator": (255, lambda: Separator(drums_db=5)),
    "Separator, studio": (2175, lambda: Separator(latency="studio", kick_db=-9)),
    "Separator with effects": (
        555,
        lambda: Separator(drums=AddLatency(300), harmonic=pedalboard.Delay(0.01)),
    ),
    "Chain": (355, lambda: Chain([AddLatency(100), Separator(drums_db=5), pedalboard.Chorus()])),
}


@pytest.fixture(params=PROCESSORS)
def made(request):
    if "VST3" in request.param:
        request.getfixturevalue("compiler")
    latency, make = PROCESSORS[request.param]
    return latency, make()


def test_a_whole_piece_comes_back_aligned_at_full_length_every_time(made):
    _, processor = made
    out = processor(AUDIO, 44100)
    assert out.shape == AUDIO.shape and out.dtype == np.float32
    assert processor.is_effect and not processor.is_instrument
    lags = [np.vdot(np.roll(out, lag), AUDIO) for lag in (-255, -1, 0, 1, 255)]
    assert np.argmax(lags) == 2
    assert np.array_equal(processor.process(input_array=AUDIO, sample_rate=44100, reset=True), out)


def test_every_layout_and_dtype_gives_the_same_audio(made):
    _, processor = made
    out = processor(AUDIO, 44100)
    assert np.array_equal(processor(AUDIO.T.copy(), 44100), out.T)
    double = processor(AUDIO.astype(float), 44100)
    assert double.dtype == np.float32 and np.array_equal(double, out)
    mono = processor(AUDIO[0], 44100)
    assert mono.shape == AUDIO[0].shape
    assert np.array_equal(processor(AUDIO[:1], 44100), mono[None])
    assert np.array_equal(processor(AUDIO[:1].T.copy(), 44100), mono[:, None])


@pytest.mark.parametrize("buffer_size", [64, 1000, 100000])
def test_the_buffer_size_does_not_matter(made, buffer_size):
    _, processor = made
    assert sdr_db(processor(AUDIO, 44100), processor(AUDIO, 44100, buffer_size)) > 100


@pytest.mark.slow
@given(cuts=st.lists(st.integers(4, 22000), max_size=6, unique=True), frames_first=st.booleans())
def test_chunks_are_the_whole_short_by_the_latency_until_zeros_flush_it(made, cuts, frames_first):
    latency, processor = made
    whole = processor(AUDIO, 44100)
    processor.reset()
    if isinstance(processor, AddLatency):  # pedalboard clears its own when a block grows.
        cuts = [cut for cut in cuts if cut > 8192]

    def feed(chunk):
        if frames_first:
            return processor(chunk.T.copy(), 44100, reset=False).T
        return processor(chunk.copy(), 44100, reset=False)

    # The last chunk is (2, 2).
    out = np.concatenate([feed(chunk) for chunk in np.split(AUDIO, [*sorted(cuts), -2], axis=1)], 1)
    assert out.shape == (2, AUDIO.shape[1] - latency)
    out = np.concatenate([out, feed(np.zeros((2, latency), np.float32))], axis=1)
    assert sdr_db(whole, out) > 90


def test_a_new_rate_is_taken_up(made):
    _, processor = made
    at_96k = processor(AUDIO, 96000)
    processor(AUDIO, 44100, reset=False)
    assert np.array_equal(processor(AUDIO, 96000), at_96k)


def test_what_is_not_audio_is_refused(made):
    _, processor = made
    with pytest.raises(TypeError):
        processor(np.zeros((2, 99), np.int16), 44100)
    with pytest.raises(RuntimeError):
        processor(np.zeros((2, 2, 99), np.float32), 44100)
    processor(AUDIO, 44100)
    processor.reset()
    with pytest.raises(RuntimeError):
        processor(np.zeros((2, 2), np.float32), 44100)
