from pathlib import Path

import librosa
import numpy as np
import pytest
import soundfile

from bench.bss import Scorer
from bench.kick import hip_hop, passed_db
from rtsep import InputError, separate
from rtsep.methods import kam, kam_nmf, lead, loops, transients
from rtsep.methods.separation import METHODS
from rtsep.methods.transform import Stft
from rtsep.metrics import sdr_db
from tests.support import mixture, music, one_error, read

every_method = pytest.mark.parametrize("method", METHODS)


def quick(audio, rate, method, **options):
    return separate(
        audio, rate, method, **options, **({} if method == "median" else {"iterations": 3})
    )


@every_method
@pytest.mark.parametrize(
    ("audio", "rate"),
    [
        (mixture(8000, 1, 1)[0], 8000),
        (mixture(44100, 2, 0.3).T.astype(float), 44100),
        (mixture(192000, 8, 0.05) * 1e4, 192000),
        (np.zeros((2, 5000), "f"), 48000),
        (np.ones(1, "f"), 22050),
        (np.zeros((2, 0), "f"), 22050),
    ],
    ids=["mono", "frames first", "8 channels", "silence", "one sample", "nothing"],
)
@pytest.mark.filterwarnings("error")
def test_stems_have_the_inputs_form_and_sum_to_it(method, audio, rate):
    drums, harmonic = quick(audio, rate, method)
    assert drums.shape == audio.shape and drums.dtype == harmonic.dtype == audio.dtype
    assert np.allclose(drums + harmonic, audio, rtol=0, atol=1e-6 * np.abs(audio).max(initial=0))


@every_method
def test_runs_are_seeded_and_report_their_progress(method):
    audio, progress = mixture(16000, 1, 1), []
    first = quick(audio, 16000, method, progress=progress.append).drums
    assert np.array_equal(quick(audio, 16000, method).drums, first)
    assert np.array_equal(quick(audio, 16000, method, seed=1).drums, first) == (
        method in ("median", "kam")
    )
    assert progress == sorted(progress) and progress[0] < progress[-1] == pytest.approx(1)


@every_method
@pytest.mark.slow
def test_the_drum_stem_favours_the_drums(method):
    drums, rest = music(22050, 1, 4)
    scorer = Scorer(drums, rest)
    assert scorer(separate(drums + rest, 22050, method).drums)[1] > scorer(drums + rest)[1] + 2


@pytest.mark.slow
def test_median_is_librosas():
    audio = mixture(seconds=1.5)
    assert sdr_db(librosa.effects.hpss(audio)[1], separate(audio, 44100, "median").drums) > 80


def test_kam_and_its_nmf_are_their_equations():
    rng, kernel = np.random.default_rng(0), np.hanning(9)
    a = a_p = a_h = rng.uniform(0.1, 1, (30, 200)).astype("f")
    for _ in range(3):
        b_p, b_h = (
            np.apply_along_axis(np.convolve, axis, x, kernel, "same")
            for axis, x in enumerate((a_p, a_h))
        )
        a_p, a_h = a * b_p / (b_p + b_h), a * b_h / (b_p + b_h)
    assert np.allclose(kam.estimates(a, 3, 9, lambda _: None), [a_p, a_h], atol=1e-5)

    w, b = rng.dirichlet(np.ones(30), 4).T, rng.uniform(0.1, 1, (4, 200))
    q, ones = a / (w @ b), np.ones_like(a)
    new_w = w * (q @ b.T) / (ones @ b.T)
    found_w, found_h = kam_nmf.kl_updates(a, w, b)
    assert np.allclose(found_w, new_w / new_w.sum(axis=0)) and np.allclose(
        found_h, b * (w.T @ q) / (w.T @ ones)
    )
    assert loops.nema(np.array([[0.0, 4, 0, 0, 8]]), 0.75).tolist() == [[0, 4, 3, 2.25, 8]]
    assert kam_nmf.percussive_weight(np.array([[1.0], [0], [2], [1]])) == 0.25


def test_laroches_synthetic_example_separates_without_a_dictionary():
    rng, t = np.random.default_rng(0), np.arange(20000) / 4000
    notes = [(131, t < 3.5), (492, t > 1.5)]
    harmonic = sum(np.sin(2 * np.pi * hz * t) * on for hz, on in notes)
    noise = rng.standard_normal(t.size + 1)
    drums = noise[1:] * (t < 2) * (t % 0.6 < 0.1) + 0.7 * np.diff(noise) * (t > 3) * (t % 0.8 < 0.3)
    # The paper's 512 samples at 4 kHz, passed off as 11 kHz, which is within rtsep's rates.
    options = {
        "dictionary": None,
        "harmonic_rank": 2,
        "drum_rank": 2,
        "divergence": "kl",
    }
    stems = separate(drums + harmonic, 11025, "spnmf", iterations=500, **options)
    assert sdr_db(drums, stems.drums) > 8 and sdr_db(harmonic, stems.harmonic) > 12


@pytest.mark.parametrize("method", ["spnmf", "ntf"])
def test_a_deep_kick_goes_with_the_drums(method):
    kick, kit, band = (part[::4] for part in hip_hop(bars=2))
    kick_db, _, band_db = passed_db(
        separate(kick + kit + band, 11025, method).drums, kick, kit, band
    )
    assert kick_db > -3 and band_db < -10


def test_the_detector_finds_the_hits_and_nothing_in_a_steady_tone():
    t = np.arange(88200) / 44100
    hits = (
        np.random.default_rng(0).standard_normal(t.size)
        * np.exp(-((t - 0.3) % 0.5) / 0.03)
        * (t >= 0.3)
    )
    found = transients.detect(
        (hits + 0.3 * np.sin(2 * np.pi * 440 * t) * np.hanning(t.size))[None].astype("f"), 44100
    )
    assert found[found > 0.1] == pytest.approx([0.3, 0.8, 1.3, 1.8], abs=0.015)


@pytest.mark.parametrize("per_drum", [False, True])
def test_simm_puts_drums_only_near_their_onsets(per_drum):
    found = quick(
        mixture(16000, 1, 3)[0], 16000, "simm", onsets={"a": [0.63], "b": [1.88]}, per_drum=per_drum
    ).drums
    assert (
        found[10000:13000].any()
        and found[30000:33000].any()
        and np.abs(found[16000:28000]).max() < 1e-20
    )


def test_the_voices_sources_are_harmonic_and_its_melody_ignores_a_blip():
    stft = Stft(np.zeros((1, 9), "f"), 16000, 1600, 4)
    source = lead.sources(stft)[:, 48]  # An octave above 100 Hz.
    assert (source[20:200:20] > 100 * source[30:210:20]).all()
    salience = np.ones((145, 40))
    salience[48, :20] = salience[60, 20:] = 50
    salience[120, 10] = 500
    allowed = lead.melody(salience)
    assert [np.flatnonzero(allowed[:, frame]).tolist() for frame in (10, 30)] == [
        [*range(46, 51)],
        [*range(58, 63)],
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "kamnmf"}, 'Did you mean "kam-nmf"'),
        ({"iteration": 3}, 'Did you mean "iterations"'),
        ({"rank": 2.5}, "whole number from 2 to 500"),
        ({"seed": -1}, "from 0 up"),
        ({"method": "spnmf", "divergence": "l1"}, "euclidean, kl, is"),
        ({"method": "regnmf", "dictionary": "rok"}, 'Did you mean "rock"'),
        ({"method": "ntf", "kick_prior": 2}, "true or false"),
        ({"method": "simm", "per_drum": True}, "needs onsets"),
        ({"method": "simm", "onsets": [44100, 88200]}, "must be in seconds"),
    ],
)
def test_a_wrong_option_says_what_is_valid(options, words):
    with pytest.raises(InputError, match=words):
        separate(np.zeros(999), 44100, **options)


def test_too_long_an_input_is_refused_at_once_and_pointed_to_the_engine(cli):
    with pytest.raises(InputError, match="streaming engine"):
        separate(np.broadcast_to(np.float32(0), (2, 10**11)), 44100, "kam-nmf")
    soundfile.write("long.flac", np.zeros(8000 * 601), 8000)
    one_error(cli("split", "long.flac", "--method", "kam"), "long.flac", "streaming engine")


def test_the_command_passes_typed_options(cli, song):
    Path("hits.txt").write_text("0,02\t0,02\tkick\n")
    flags = [
        "--method",
        "simm",
        "--onsets",
        "hits.txt",
        "-O",
        "lead=no",
        "-O",
        "event-s=0.5",
        "-O",
        "seed=3",
    ]
    assert cli("split", song, *flags)[0] == 0
    wanted = separate(read(song), 48000, "simm", onsets=[0.02], lead=False, event_s=0.5, seed=3)
    assert np.array_equal(read("stems/song/drums.wav"), wanted.drums)
    one_error(cli("split", song, "-O", "rank=3"), "--method")


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.slow
def test_the_benchs_bss_eval_is_mir_evals():
    from mir_eval.separation import bss_eval_sources

    drums, rest = music(16000, 1, 2)
    stems = separate(drums + rest, 16000, "kam")
    wanted = bss_eval_sources(
        np.vstack([drums, rest]).astype(float), np.vstack(stems).astype(float), False
    )
    assert Scorer(drums, rest)(stems.drums) == pytest.approx(
        [scores[0] for scores in wanted[:3]], abs=0.05
    )
