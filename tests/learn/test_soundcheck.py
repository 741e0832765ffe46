from pathlib import Path

import numpy as np
import pytest
import soundfile

import rtsep
from rtsep.learn import recordings, rehearsal, soundcheck
from rtsep.learn.synth import voices
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries
from tests.support import music, one_error, tone, write_preset


@pytest.fixture
def stems():
    drums, band = music(48000, 2, 10)
    soundfile.write("drums.wav", drums[:, :360000].T, 48000)
    soundfile.write("band.wav", band[:, :360000].T, 48000)
    return drums[:, 360000:], band[:, 360000:]


@pytest.mark.slow
def test_a_soundcheck_lifts_what_it_has_not_heard_and_keeps_the_presets_own_lines(cli, stems, home):
    home.mkdir()
    write_preset("# mine\n[knobs]\ndrums_db = 3\n", home / "tonight.toml")
    one_error(cli("learn", "drums.wav", "-o", "tonight"), "already exists")
    status, output = cli("learn", "drums.wav", "--band", "band.wav", "-o", "tonight", "--overwrite")
    assert status == 0 and "held-out" in output and "--preset tonight" in output, output
    assert "# mine" in (home / "tonight.toml").read_text()
    drums, band = stems
    before, after = (
        sdr_db(drums, rtsep.Separator(name).split(drums + band, 48000).drums)
        for name in ("default", "tonight")
    )
    assert after > before + 0.3
    assert rtsep.Separator("tonight").drums_db == 3


@pytest.mark.slow
def test_a_result_that_is_worse_is_not_saved(cli, stems, home, monkeypatch):
    for name, value in {"_STEPS": 3, "_LSTM_STEPS": 6, "_MIXTURES": 24, "_STAND_INS": 20}.items():
        monkeypatch.setattr(soundcheck, name, value)
    monkeypatch.setattr(soundcheck, "_RATE", 0.3)
    status, output = cli("learn", "drums.wav")
    assert status == 1 and "nothing was saved" in output
    assert not home.exists()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda audio: audio * 0, "silent"),
        (lambda audio: audio * 0 + 0.1, "silent"),
        (lambda audio: np.clip(audio * 20, -0.7, 0.7), "clipped"),
        (lambda audio: audio[:44100], "too short"),
        (lambda audio: np.pad(audio[:44100], (0, 441000)), "too short"),
    ],
)
@pytest.mark.parametrize("flags", [["bad.wav"], ["drums.wav", "--band", "bad.wav"]])
def test_a_useless_recording_is_called_what_it_is(cli, stems, spoil, words, flags):
    soundfile.write("bad.wav", spoil(music(channels=1, seconds=8)[0][0]), 44100)
    one_error(cli("learn", *flags), "bad.wav", words)


def test_a_rehearsal_gives_its_songs_stems_and_not_its_pauses(monkeypatch):
    monkeypatch.setattr(rehearsal, "_EXCERPT_S", 5)
    drums, band = music(44100, 2, 5)
    quiet, drumless = 0.05 * (drums + band), tone(220, 44100, 5, 2)
    parts = [quiet, 0 * band, drums + band, drumless * (band.std() / drumless.std()), band[:, :999]]
    Path("takes").mkdir()
    soundfile.write("takes/a.flac", np.hstack(parts).T, 44100)
    rng, teacher = np.random.default_rng(0), dictionaries.load("universal")
    heard = rehearsal.read(rng, [Path("takes")], teacher, lambda _: None)
    gain = np.std(heard.drums + heard.band) / np.std((drums + band).mean(axis=0))
    assert sdr_db(gain * drums.mean(axis=0), heard.drums) > 8


@pytest.mark.slow
def test_a_band_is_learned_from_a_finished_recording(cli, home, monkeypatch):
    """So short a run need not gain, and is kept all the same. `bench rehearsal` shows the gain."""
    for name, value in {"_STEPS": 10, "_LSTM_STEPS": 10, "_MIXTURES": 24, "_STAND_INS": 20}.items():
        monkeypatch.setattr(soundcheck, name, value)
    monkeypatch.setattr(soundcheck.Result, "is_better", True)
    drums, band = music(48000, 2, 10)
    soundfile.write("us.wav", (drums + band).T, 48000)
    status, output = cli("learn", "--songs", "us.wav", "-o", "us")
    assert status == 0 and "against offline's stems" in output, output
    assert "Learned from us.wav" in (home / "us.toml").read_text()
    before, after = (
        sdr_db(drums, rtsep.Separator(name).split(drums + band, 48000).drums)
        for name in ("default", "us")
    )
    assert after != before and after > before - 0.5


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "--songs"),
        ("tone.wav --songs tone.wav", "repeat it"),
        ("--songs short.wav", "shorter than"),
        ("--songs tone.wav", "no drums"),
        ("--songs gone.wav", "gone.wav"),
    ],
)
def test_songs_that_teach_nothing_are_refused(cli, flags, words):
    for name, seconds in (("tone.wav", 6), ("short.wav", 2)):
        soundfile.write(name, tone(220, 44100, seconds).T, 44100)
    one_error(cli("learn", *flags.split()), words)


def test_light_clipping_is_only_a_warning():
    drums, said = music(channels=1, seconds=8)[0][0], []
    limit = np.quantile(np.abs(drums), 0.995)
    soundfile.write("a.wav", drums.clip(-limit, limit), 44100)
    recordings.read(np.random.default_rng(0), Path("a.wav"), None, said.append)
    assert len(said) == 1 and "is clipped" in said[0]


def test_a_folder_of_samples_is_sorted_and_played():
    Path("kit").mkdir()
    kit = voices.kit(np.random.default_rng(0))
    for name, drum in {"Kick 1": "kick", "01": "snare", "02": "hat", "Ride": "ride"}.items():
        soundfile.write(f"kit/{name}.wav", kit[drum][0], 44100)
    assert set(recordings._kit(Path("kit"))) == {"kick", "snare", "hat", "ride"}
    assert (
        recordings.read(np.random.default_rng(0), Path("kit"), None, print).drums.size > 44100 * 60
    )


@pytest.mark.slow
def test_the_methods_dictionary_is_learned_from_the_users_drums(cli, stems):
    assert cli("learn", "drums.wav", "--for-methods", "-o", "kit", "--rank", "12")[0] == 0
    drums, band = stems
    usual, own = (
        sdr_db(
            drums,
            rtsep.separate(drums + band, 48000, "spnmf", dictionary=name, divergence="kl").drums,
        )
        for name in ("universal", "kit")
    )
    assert own > usual
