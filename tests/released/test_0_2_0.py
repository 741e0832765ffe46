"""What release 0.2.0 stored still opens, and sounds as it did then."""

import io
import pickle
import shutil
import signal

import numpy as np
import pytest

import rtsep
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries, rigs
from tests.released.freeze import LATENCIES, RATE, RIG_RUN, TAKE_RENDER
from tests.released.frozen import Release, shipped_then
from tests.support import read, silenced

OLD = Release("0.2.0")


@pytest.fixture(autouse=True)
def with_its_own_dictionaries(monkeypatch):
    """Those that ship are trained further, and have a stage more, so they sound otherwise."""
    shipped = silenced(shipped_then(), "mid_cnn")
    monkeypatch.setattr(dictionaries, "_shipped", lambda: shipped)


def test_a_preset():
    separator = rtsep.Separator(OLD.folder / "stage.toml")
    assert OLD.sounds_as_it_did("preset", separator(OLD.dry, RATE))


@pytest.mark.parametrize("latency", LATENCIES)
def test_a_learned_dictionary(latency):
    separator = rtsep.Separator(latency=latency, dictionary=OLD.folder / "tonight.npz")
    assert OLD.sounds_as_it_did(f"dictionary_{latency}", separator.split(OLD.dry, RATE).drums)


def test_a_take(cli, tmp_path, monkeypatch, home):
    OLD.bring_back_its_presets(home)
    monkeypatch.chdir(OLD.folder)
    assert cli("render", "dry.wav", "-o", tmp_path / "a.wav", *TAKE_RENDER)[0] == 0
    assert OLD.sounds_as_it_did("take", read(tmp_path / "a.wav"))


@pytest.mark.slow
def test_pickles():
    """Each is also pickled again by this release, and must come through that too."""
    for old in (OLD.unpickled(), pickle.loads(pickle.dumps(OLD.unpickled()))):
        # It is at `offline` with a kit knob cut, which no longer cuts the correction.
        same = rtsep.Separator(OLD.folder / "stage.toml", latency="offline", recall=0.75)
        assert sdr_db(same(OLD.dry, RATE), old["separator"](OLD.dry, RATE)) > 60
        assert sdr_db(OLD.heard["separator"], same(OLD.dry, RATE)) > 20
        assert OLD.sounds_as_it_did("chain", old["chain"](OLD.dry, RATE))
        for name in ("engine", "playing"):
            assert OLD.sounds_as_it_did(name, old[name].process(OLD.dry)), name
        assert isinstance(old["stems"], rtsep.Stems) and old["stems"].drums.all()
        assert isinstance(old["outcome"], rtsep.Outcome) and old["outcome"].status == "failed"
        assert isinstance(old["error"], rtsep.InputError)


def test_the_plugins_state(compiler):
    plugin = rtsep.Separator().as_plugin()
    plugin.raw_state = (OLD.folder / "plugin-state.bin").read_bytes()
    assert OLD.sounds_as_it_did("plugin", plugin(OLD.dry, RATE))


@pytest.mark.slow
def test_a_rig(live, bay, home):
    rigs.path().parent.mkdir(parents=True)
    shutil.copy(OLD.folder / "rig.toml", rigs.path())
    shutil.copy(OLD.folder / "dry.wav", "dry.wav")
    # The patch above does not reach another process, but a user's own "universal" does.
    dictionaries.write(home / "universal.npz", dictionaries.load("universal"))
    playing = live(*RIG_RUN, "--record", "rig.wav")
    assert playing.finish() == 0 and '"pads" is not plugged in' in playing.output
    left, right = bay.heard()
    assert not left.any() and np.abs(right).max() == pytest.approx(0.1, abs=1e-4)
    # The fade-in falls on another part of the song in each run, so the last two seconds count.
    then, now = (np.trim_zeros(audio[0])[-96000:] for audio in (OLD.heard["rig"], read("rig.wav")))
    # And that process has today's arithmetic.
    assert sdr_db(then, now) > 22

    listening = live()
    listening.expect("virtual port")
    bay.plug_midi()
    bay.send(0xB0, 7, 0)
    listening.expect("output_db silent")
    assert listening.finish(signal.SIGTERM) == 0


def test_a_new_pickle_names_only_the_public_classes():
    """So no later move of a module can stop it from opening."""

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    modules = set()
    Noting(io.BytesIO(pickle.dumps(OLD.unpickled()))).load()
    assert {module for module in modules if module.startswith("rtsep")} == {"rtsep"}
