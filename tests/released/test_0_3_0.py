"""What release 0.3.0 stored still opens, and sounds as it did then, to the rounding."""

import pickle
import shutil

import pytest

import rtsep
from rtsep.dsp.constants import LATENCIES
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries, presets, rigs, storage
from tests.live import deck
from tests.released.freeze import RATE, SHIPPED, TAKE_RENDER
from tests.released.frozen import Release
from tests.support import read

OLD = Release("0.3.0")
EXACT_DB = 50
"""Not to the bit, as the engine's sums have changed their order. Release 0.3.0 itself is only 55 dB
from its drum stem when the input's last bit changes. Another dictionary's is about 12 dB away."""


@pytest.fixture(autouse=True)
def with_its_own_dictionaries(monkeypatch):
    shipped = dictionaries.read(OLD.folder / "dictionaries.npz")
    monkeypatch.setattr(dictionaries, "_shipped", lambda: shipped)


def is_exact(name, audio):
    return sdr_db(OLD.heard[name], audio) > EXACT_DB


def test_a_preset():
    assert is_exact("preset", rtsep.Separator(OLD.folder / "stage.toml")(OLD.dry, RATE))


@pytest.mark.parametrize("latency", [*LATENCIES, "offline"])
def test_a_learned_dictionary(latency):
    separator = rtsep.Separator(latency=latency, dictionary=OLD.folder / "tonight.npz")
    drums, then = separator.split(OLD.dry, RATE).drums, OLD.heard[f"dictionary_{latency}"]
    if latency == "offline":  # Its search now passes over what repeats.
        true = OLD.heard["true_drums"]
        assert sdr_db(true, drums) > sdr_db(true, then) - 0.1
    else:
        assert sdr_db(then, drums) > EXACT_DB


@pytest.mark.parametrize("name", ["take", "levels"])
def test_a_take(cli, tmp_path, monkeypatch, home, name):
    OLD.bring_back_its_presets(home)
    monkeypatch.chdir(OLD.folder)
    flags = [flag.replace("take.mid", f"{name}.mid") for flag in TAKE_RENDER]
    assert cli("render", "dry.wav", "-o", tmp_path / "a.wav", *flags)[0] == 0
    heard = read(tmp_path / "a.wav")
    for bypassed_s in (0.69, 1.362) if name == "levels" else ():
        # The bypass is now one crossfade, where the stage had its own. They differ as they go.
        crossing = slice(int(bypassed_s * RATE), int((bypassed_s + 0.03) * RATE))
        assert sdr_db(OLD.heard[name][:, crossing], heard[:, crossing]) > 25
        heard[:, crossing] = OLD.heard[name][:, crossing]
    assert is_exact(name, heard)


def test_pickles():
    for old in (OLD.unpickled(), pickle.loads(pickle.dumps(OLD.unpickled()))):
        same = rtsep.Separator(OLD.folder / "stage.toml", latency="offline", recall=0.75)
        assert sdr_db(same(OLD.dry, RATE), old["separator"](OLD.dry, RATE)) > EXACT_DB
        assert is_exact("chain", old["chain"](OLD.dry, RATE))
        assert all(is_exact(name, old[name].process(OLD.dry)) for name in ("engine", "playing"))


def test_the_plugins_state(compiler):
    plugin = rtsep.Separator().as_plugin()
    plugin.raw_state = (OLD.folder / "plugin-state.bin").read_bytes()
    assert is_exact("plugin", plugin(OLD.dry, RATE))


def test_a_rig_and_its_levels():
    rigs.path().parent.mkdir(parents=True)
    shutil.copy(OLD.folder / "rig.toml", rigs.path())
    text = (OLD.folder / "levels.toml").read_text()
    own = text.replace(f'"{SHIPPED}/default.toml"', f"'{storage.SHIPPED / 'default.toml'}'")
    rigs.path().with_name("levels.toml").write_text(own, encoding="utf-8")
    rig = rigs.load()
    assert (rig.options["output_channels"], rig.options["ceiling_db"]) == ("2", -20)
    assert [binding.label for binding in rig.controls] == ["CC 7", "note 36", "note 37"]
    desk = deck.load(OLD.folder / "dry.wav", more={"levels": rigs.load_levels()}).desk
    left = {"output_db": -7.2157497, "drums_db": 4.661157, "snare_db": -60, "cymbals_db": -3.487924}
    assert {name: desk.get(name) for name in desk.preset.knobs} == presets.load(
        "default"
    ).knobs | left
    desk.mute("snare_db", False)
    assert desk.get("snare_db") == 0
