"""Audio in pages reads back as it was written, and knows where its sound ends."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtsep.offline.paged_audio import PagedAudio, sounding

FRAMES = st.lists(st.sampled_from([(0, 0), (0, 0), (1, 0), (0, -2)]), max_size=30)


def stereo(frames):
    return np.array(frames, np.float32).reshape(-1, 2).T


@given(FRAMES)
def test_the_sounding_frames_run_from_the_first_sound_to_the_last(frames):
    places = [place for place, frame in enumerate(frames) if any(frame)]
    expected = range(places[0], places[-1] + 1) if places else range(0)
    assert sounding(stereo(frames)) == expected


@given(st.lists(FRAMES, min_size=1, max_size=5))
def test_blocks_read_back_whole_with_silence_around_them(blocks):
    paged, written = PagedAudio(2, page=4), 0
    for frames in blocks:
        paged.write(written, stereo(frames))
        written += len(frames)
    whole = np.concatenate([stereo(frames) for frames in blocks], axis=1)
    np.testing.assert_array_equal(paged.read(-5, written + 9), np.pad(whole, [(0, 0), (5, 9)]))
    assert paged.sounds_until == sounding(whole).stop
