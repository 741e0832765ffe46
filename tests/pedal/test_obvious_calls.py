"""What a newcomer types first does the best thing."""

import numpy as np
import pytest
from pedalboard import Gain, Pedalboard, Reverb

import rtsep
from tests.support import mixture

AUDIO = mixture(seconds=1.5)


def test_separate_is_the_engine_at_offline_unless_the_call_asks_for_a_papers_method():
    shares = []
    best = rtsep.separate(AUDIO.T.astype(float), 44100, progress=shares.append)
    assert best.drums.dtype == float and shares == sorted(shares) and shares[-1] == 1
    assert np.array_equal(
        best.drums.T, rtsep.Separator(latency="offline").split(AUDIO, 44100).drums
    )
    assert np.array_equal(best.drums.T, rtsep.separate(AUDIO, 44100, "engine").drums)
    for gain, named in ((1, {"seed": 0}), (1, {"iterations": 3}), (1 << 23, {})):
        audio = gain * AUDIO[:, :20000]
        wanted = rtsep.separate(audio, 44100, "kam-nmf", **named)
        assert np.array_equal(rtsep.separate(audio, 44100, **named), wanted)
    with pytest.raises(rtsep.InputError, match="no option"):
        rtsep.separate(AUDIO, 44100, "engine", iterations=3)


@pytest.mark.parametrize("audio", [AUDIO, AUDIO.T, AUDIO[0]], ids=["channels", "frames", "flat"])
@pytest.mark.parametrize("in_chain", [False, True])
def test_flush_gives_a_streams_whole_length_and_ends_it(audio, in_chain):
    effect = rtsep.Separator(latency="studio", drums_db=-6, harmonic=Reverb())
    effect = rtsep.Chain([effect, rtsep.Separator()]) if in_chain else effect
    assert effect.flush().size == 0
    axis, wanted = int(np.argmax(audio.shape)), effect(audio, 44100)
    for _ in range(2):
        chunks = [effect(chunk, 44100, reset=False) for chunk in np.array_split(audio, 7, axis)]
        assert np.allclose(np.concatenate([*chunks, effect.flush()], axis), wanted, atol=2e-3)
        assert effect.flush().size == 0


def test_a_list_of_effects_stands_for_a_board():
    wanted = rtsep.Separator(drums=Pedalboard([Gain(-6), Reverb()]))(AUDIO, 44100)
    for effects in ([Gain(-6), Reverb()], (lambda audio, _: audio * 10 ** (-6 / 20), [Reverb()])):
        assert np.allclose(rtsep.Separator(drums=effects)(AUDIO, 44100), wanted, atol=1e-6)
    assert np.allclose(rtsep.Chain([[Gain(-6), Gain(6)]])(AUDIO, 44100), AUDIO, atol=1e-6)
