import pickle
from functools import partial

import numpy as np
import pytest
from pedalboard import Gain, Reverb

from rtsep import Chain, InputError, Separator
from rtsep.metrics import sdr_db
from tests.support import mixture

AUDIO = mixture(seconds=2)


def halve(audio, sample_rate):
    assert (audio.dtype, audio.ndim, sample_rate) == (np.float32, 2, 44100) and len(audio) <= 2
    audio *= 0.5
    return audio


def normalise(audio, _rate, peak=1):
    return peak * audio.astype(float) / np.abs(audio).max()


@pytest.mark.parametrize("audio", [AUDIO, AUDIO.T, AUDIO[0], AUDIO[:, :1].T[0]], ids=range(4))
def test_a_function_stands_in_a_chain_and_cannot_change_the_input(audio):
    before, chain = audio.copy(), Chain([halve, Chain([Gain(0), halve])])
    assert np.array_equal(pickle.loads(pickle.dumps(chain))(audio, 44100), audio / 4)
    assert chain[0] is halve and np.array_equal(audio, before)


def test_on_a_stem_it_gets_the_whole_piece_or_each_chunk():
    drums, harmonic = Separator().split(AUDIO, 44100)
    found = Separator(drums=partial(normalise, peak=0.5))(AUDIO, 44100)
    assert found.dtype == np.float32 and sdr_db(normalise(drums, 0, 0.5) + harmonic, found) > 100
    chain = Chain([halve, Separator(harmonic=halve), halve])
    chain.reset()
    found = np.concatenate(
        [chain(chunk, 44100, reset=False) for chunk in np.split(AUDIO, [9, 999], 1)], 1
    )
    drums, harmonic = Separator().split(AUDIO / 2, 44100)
    assert sdr_db((drums / 2 + harmonic / 4)[:, : found.shape[1]], found) > 100


@pytest.mark.parametrize("reset", [True, False])
@pytest.mark.parametrize(
    ("result", "words"),
    [
        (lambda audio: audio[:, 1:], r"returned shape \(2, "),
        (lambda audio: audio.T, "returned shape"),
        (lambda audio: audio[0], "returned shape"),
        (lambda audio: None, "not NoneType"),
        (lambda audio: audio.astype(np.int16), "int16"),
    ],
)
def test_one_that_returns_the_wrong_thing_is_named(result, words, reset):
    def my_effect(audio, _rate):
        return result(audio)

    for holder in (Chain([my_effect]), Separator(drums=partial(my_effect))):
        with pytest.raises(InputError, match=f'"my_effect" .*{words}'):
            holder(AUDIO[:, :9999], 44100, reset=reset)


def test_what_is_no_such_function_is_refused_at_once():
    with pytest.raises(TypeError, match=r'"<lambda>" must take \(audio, sample_rate\)'):
        Chain([lambda audio: audio])
    with pytest.raises(TypeError, match="must be a pedalboard effect"):
        Separator(drums=Reverb)
