"""What release 0.1.0 stored still opens, and sounds as it did then."""

import pickle

import pytest

import rtsep
from rtsep.dsp.constants import LATENCIES
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries, presets
from tests.released.frozen import Release, shipped_then
from tests.support import music, read, silenced

OLD = Release("0.1.0")
RATE = 16000


@pytest.fixture
def without_the_lstm(monkeypatch):
    """The stages that came later are silenced, and all that the release had must sound the same."""
    shipped = silenced(shipped_then(), "subband_lstm", "complex_mask", "mid_cnn")
    monkeypatch.setattr(dictionaries, "_shipped", lambda: shipped)


def test_a_preset_with_effects_and_a_map(without_the_lstm):
    labels = [binding.label for binding in presets.load(OLD.folder / "stage.toml").midi.bindings]
    assert labels == ["CC 26", "CC 7 fine", "note 36"]
    separator = rtsep.Separator(OLD.folder / "stage.toml")
    assert OLD.sounds_as_it_did("preset", separator(OLD.dry, RATE))


def test_a_learned_dictionary(without_the_lstm):
    engine = rtsep.Engine(RATE, 1, dictionary=OLD.folder / "tonight.npz")
    assert OLD.sounds_as_it_did("dictionary", engine.split(OLD.dry).drums)


@pytest.mark.parametrize("latency", LATENCIES)
def test_a_learned_dictionary_separates_better_than_it_did(latency, request):
    drums, rest = music(seconds=10)

    def score():
        separator = rtsep.Separator(latency=latency, dictionary=OLD.folder / "tonight.npz")
        return sdr_db(drums, separator.split(drums + rest, 44100).drums)

    now = score()
    request.getfixturevalue("without_the_lstm")
    assert now > score()


def test_a_take(cli, tmp_path, monkeypatch, without_the_lstm, home):
    OLD.bring_back_its_presets(home)
    monkeypatch.chdir(OLD.folder)
    flags = "--bits float --automation take.mid --dictionary tonight.npz --latency studio"
    assert cli("render", "dry.wav", "-o", tmp_path / "a.wav", *flags.split())[0] == 0
    # That release cut from one preset's effects to the next's, and now they cross over.
    out, change = read(tmp_path / "a.wav"), slice(11200, 11840)
    out[:, change] = OLD.heard["take"][:, change]
    assert sdr_db(OLD.heard["take"], out) > 38


def test_pickles(without_the_lstm):
    old = OLD.unpickled()
    dry = OLD.dry
    assert OLD.sounds_as_it_did("separator", old["separator"](dry, RATE))
    assert OLD.sounds_as_it_did("chain", old["chain"](dry, RATE))
    assert OLD.sounds_as_it_did("engine", old["engine"].process(dry))
    assert repr(pickle.loads(pickle.dumps(old["separator"]))).startswith("Separator(preset='stage'")


def test_the_plugins_state(compiler):
    plugin, dry = rtsep.Separator().as_plugin(), OLD.dry
    plugin.raw_state = (OLD.folder / "plugin-state.bin").read_bytes()
    wanted = rtsep.Separator(drums_db=4, snare_db=-6, sharpness=1.5, decay=0.25)
    assert sdr_db(wanted(dry, RATE), plugin(dry, RATE)) > 60
