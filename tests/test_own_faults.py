"""A fault in rtsep, or a library that has changed, is never blamed on the input or left unsaid."""

import random
import warnings
from pathlib import Path

import mido
import mutagen
import numpy as np
import pytest
import soundfile

import rtsep
from rtsep.control import midi_files
from rtsep.live.audio import driver
from rtsep.live.ports.controller import Controller
from rtsep.media import tags
from rtsep.media.reading import open_audio
from rtsep.media.tags import vorbis
from rtsep.store import dictionaries, presets, rigs, storage, tables
from tests.live.waiting import notice
from tests.media.making import noise
from tests.media.test_tags import FIELDS, carry, flac
from tests.support import ROOT, one_error

OURS = "a fault in rtsep or in a library"


def takes_nothing():
    """As a library's function whose arguments have changed."""


def slip(*_):
    return int("a slip of ours")


@pytest.mark.parametrize(
    ("module", "name", "stand_in"), [(mutagen, "File", takes_nothing), (vorbis, "is_stale", None)]
)
def test_in_reading_tags(cli, monkeypatch, module, name, stand_in):
    flac(TITLE="A")
    monkeypatch.setattr(module, name, stand_in)
    status, output = cli("render", "a.flac", "-o", "b.wav", "--latency", "live")
    assert status == 0 and OURS in output and "TypeError" in output and "damaged" not in output


@pytest.mark.parametrize("extension", ["flac", "mp3", "m4a", "wav", "aiff", "caf", "mka"])
def test_but_damaged_tags_are_never_called_ours(extension):
    flac(**FIELDS, CHAPTER001="00:00:00.250", CHAPTER001NAME="Verse")
    carry("a.flac", whole := f"b.{extension}")
    data, rng, read = Path(whole).read_bytes(), random.Random(0), 0
    for _ in range(60):
        spoilt = bytearray(data)
        for _ in range(4):  # Tags are at one end of a file or the other.
            spoilt[rng.randrange(-900, 900)] = rng.choice([0, 0x7F, 0xFF, rng.randrange(256)])
        Path("spoilt").write_bytes(spoilt)
        try:
            source = open_audio(Path("spoilt"))
        except rtsep.InputError:
            continue
        assert not tags.read(source).faults
        read += 1
    assert read >= 5


def test_in_a_job(cli, monkeypatch):
    noise("a.wav")
    monkeypatch.setattr(soundfile.SoundFile, "read", takes_nothing)
    one_error(cli("render", "a.wav", "-o", "b.wav"), OURS, "rtsep.media.libsndfile")


def test_in_reading_midi_dictionaries_presets_and_rigs(monkeypatch):
    monkeypatch.setattr(mido, "MidiFile", takes_nothing)
    with pytest.raises(TypeError):
        midi_files.read(ROOT / "tests/data/0.2.0/take.mid")
    monkeypatch.setattr(np.lib.format, "read_array_header_1_0", takes_nothing)
    with pytest.raises(TypeError):
        dictionaries.read(storage.SHIPPED / "dictionaries.npz")
    rigs.save(rigs.Rig({}))
    monkeypatch.setattr(tables, "only_keys", slip)
    for load in (rigs.load, lambda: presets.load("default")):
        with pytest.raises(ValueError, match="a slip") as caught:
            load()
        assert not isinstance(caught.value, rtsep.InputError)


def test_in_a_thread_of_the_stage(host, monkeypatch):
    with host() as running:
        monkeypatch.setattr(Controller, "_poll", slip)
        assert OURS in notice(running, "Controller.run has stopped")
        assert running.threads.has_failed and running.driver.running()


def faulty_driver(*arguments):
    driver.new_stream = slip
    driver.main(*arguments)


@pytest.mark.slow
def test_in_the_drivers_process(host, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setattr(driver, "main", faulty_driver)
    with pytest.raises(rtsep.InputError, match=f"a slip of ours.*{OURS}"), host():
        pass


def test_a_deprecated_call_of_ours_fails_the_tests():
    with pytest.raises(DeprecationWarning):
        warnings.warn_explicit("gone soon", DeprecationWarning, "", 0, "rtsep.media.muxing")
