import pickle

import numpy as np
import pytest
from pedalboard import (
    Chorus,
    Compressor,
    Gain,
    LadderFilter,
    Limiter,
    LowpassFilter,
    Mix,
    Pedalboard,
    PitchShift,
    Resample,
    Reverb,
    load_plugin,
)
from pedalboard_native._internal import AddLatency

from bench.songs import streamed
from rtsep import Chain, InputError, Separator
from rtsep.metrics import sdr_db
from tests.support import ZAM, mixture, require, splatter, tone, write_preset

AUDIO = mixture(seconds=2)


def test_split_is_the_engines_in_the_inputs_layout():
    stems = Separator(drums_db=9, drums=Reverb()).split(AUDIO.T, 44100)
    assert np.array_equal(stems.drums.T, streamed(AUDIO, 44100))
    assert sdr_db(AUDIO.T, stems.drums + stems.harmonic) > 120


@pytest.mark.parametrize("frames", [0, 1, 3, 300])
def test_very_short_audio_keeps_its_length(frames):
    assert Separator(harmonic=Reverb())(AUDIO[0, :frames], 44100).shape == (frames,)


def test_effects_come_before_the_faders_and_the_outputs_after():
    def boards():
        return Compressor(-30, 4), Pedalboard([Chorus(), Reverb()]), Limiter(-9)

    drums, harmonic = Separator().split(AUDIO, 44100)
    first, second, last = boards()
    wanted = last(0.1 * first(drums, 44100) + second(harmonic, 44100), 44100)
    separator = Separator(
        drums_db=-20, **dict(zip(["drums", "harmonic", "output"], boards(), strict=True))
    )
    assert sdr_db(wanted, separator(AUDIO, 44100)) > 100
    separator.bypass = True
    assert np.array_equal(separator(AUDIO, 44100), AUDIO)


def test_stems_stay_aligned_whatever_their_latencies():
    separator = Separator(
        drums=AddLatency(9000), harmonic=Chain([AddLatency(7), Separator()]), output=AddLatency(33)
    )
    assert sdr_db(AUDIO, separator(AUDIO, 44100)) > 120


def test_knobs_and_bypass_ramp_between_chunks():
    separator, out = Separator(output=Gain(-12)), []
    for index, chunk in enumerate(np.split(tone(220, seconds=2), 8, axis=1)):
        separator.bypass, separator.harmonic_db = index == 3, -20 * (index == 6)
        out.append(separator(chunk, 48000, reset=False))
    assert [round(float(np.abs(out[n][:, 6000:]).max()), 2) for n in (2, 3, 4, 6)] == [
        0.06,
        0.25,
        0.06,
        0.01,
    ]
    assert splatter(np.concatenate(out[1:], axis=1)) < 2e-4


def test_pickling_keeps_knobs_dictionary_and_effects():
    board = Pedalboard([Mix([Gain(-3), LadderFilter(LadderFilter.Mode.HPF24)]), Resample(22050)])
    separator = Separator(
        "dry-drums", latency="monitor", dictionary="jazz", drums=board, snare_db=-4
    )
    chain = Chain([Compressor(-20, 2), separator])
    assert np.array_equal(pickle.loads(pickle.dumps(chain))(AUDIO, 44100), chain(AUDIO, 44100))
    assert (
        repr(Separator(drums_db=-12))
        == "Separator(preset='default', latency='live', drums_db=-12.0)"
    )


def test_mistakes_are_explained():
    reverb = Reverb()
    with pytest.raises(InputError, match="two places"):
        Separator(drums=reverb, harmonic=Pedalboard([reverb]))(AUDIO, 44100)
    with pytest.raises(TypeError, match="must be a pedalboard effect"):
        Separator(drums=[reverb, "echo"])
    with pytest.raises(AttributeError, match="drums_db"):
        Separator().drum_db = 1
    with pytest.raises(InputError, match="buffer_size"):
        Separator()(AUDIO, 44100, 0)


def test_a_chain_is_a_list_and_runs_in_order():
    gain, separator, limiter = Gain(9), Separator(drums_db=6), Limiter()
    chain = Chain([separator])
    chain.insert(0, gain)
    chain.append(limiter)
    assert (len(chain), chain[-1], list(chain[:2]), separator in chain) == (
        3,
        limiter,
        [gain, separator],
        True,
    )
    assert np.array_equal(chain(AUDIO, 44100), limiter(separator(gain(AUDIO, 44100), 44100), 44100))
    chain.remove(separator)
    del chain[1]
    chain[0] = Gain(0)
    assert np.array_equal(chain(AUDIO, 44100), AUDIO) and np.array_equal(
        Chain()(AUDIO, 44100), AUDIO
    )
    with pytest.raises(TypeError):
        chain.append(print)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("effect = 'load_plugin'", "no effect named"),
        ("effect = 'VST3Plugin'", "no effect named"),
        ("effect = 'reverb'", 'Did you mean "Reverb"'),
        ("effect = 'Reverb'\n__class__ = 1", "no parameter of Reverb"),
        ("effect = 'Reverb'\nroom_size = 7", "room_size cannot be 7"),
        ("effect = 'Convolution'\nfile = 'no.wav'", "no.wav is none"),
        ("plugin = 'allowed/../evil.vst3'", "--allow-plugin"),
        ("plugin = 'allowed/missing.vst3'", "does not exist"),
    ],
)
def test_a_preset_names_only_effects_and_allowed_plugins(table, words):
    with pytest.raises(InputError, match=words):
        Separator(write_preset(f"[[effects.drums]]\n{table}"), allow_plugins=["allowed"])


def test_a_third_party_plugin_with_latency_runs_on_a_stem():
    require(ZAM.joinpath("ZaMaximX2.vst3").exists(), "zam-plugins")
    preset = write_preset(f"[[effects.drums]]\nplugin = '{ZAM}/ZaMaximX2.vst3'\nthreshold_db = -6")
    out = Separator(preset, allow_plugins=ZAM)(AUDIO, 44100)
    drums, harmonic = Separator().split(AUDIO, 44100)
    plugin = load_plugin(str(ZAM / "ZaMaximX2.vst3"), {"threshold_db": -6})
    assert np.vdot(out - harmonic, drums) > 0.95 * np.linalg.norm(out - harmonic) * np.linalg.norm(
        drums
    )
    assert np.std(out - harmonic) == pytest.approx(np.std(plugin(drums, 44100)), rel=0.05)


def test_pitch_shift_works_on_a_whole_piece_and_is_refused_in_a_stream():
    wanted = PitchShift(3)(AUDIO, 44100)
    for processor in (Chain([PitchShift(3)]), Separator(output=PitchShift(3))):
        assert np.array_equal(processor(AUDIO, 44100), wanted)
        with pytest.raises(InputError, match="cannot stream"):
            processor(AUDIO, 44100, reset=False)


def test_effects_that_run_away_are_an_error_and_not_noise():
    with pytest.raises(InputError, match=r"LowpassFilter ran away.*11025 Hz"):
        Separator(harmonic=LowpassFilter(12000))(AUDIO, 22050)


def test_a_stream_outlives_a_refused_call_and_a_change_of_effects():
    chain = Chain([separator := Separator()])
    chain(AUDIO, 44100, reset=False)
    with pytest.raises(InputError):
        chain(AUDIO, 1)
    separator.output = Gain(-20)
    assert sdr_db(np.roll(AUDIO, 255, 1) / 10, chain(AUDIO, 44100, reset=False)) > 100
