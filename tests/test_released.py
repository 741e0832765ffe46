"""The two promises: no released name goes, and what a release wrote has the same effect.

All in `data/0.1.0` was written by that release, and `heard.npz` is what it made of `dry.wav`.
"""

import inspect
import json
import lzma
import pickle
from dataclasses import replace

import numpy as np
import pytest
import typer.main

import rtsep
from rtsep import cli as commands
from rtsep.dsp.knobs import KNOBS
from rtsep.dsp.layout import LATENCIES, NET_SHAPES
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries, presets
from tests.support import ROOT, music, read

OLD = ROOT / "tests/data/0.1.0"
NAMES = json.loads((OLD / "names.json").read_text())
RATE = 16000


@pytest.fixture
def without_the_net(monkeypatch):
    """The stages that came later are silenced, and all that the release had must sound the same."""
    shipped = dictionaries.load("auto")
    silent = {name: 0 * shipped.weights[name] for name in NET_SHAPES}
    monkeypatch.setattr(
        dictionaries, "_shipped", lambda: replace(shipped, weights=shipped.weights | silent)
    )


def sounds_as_it_did(name, audio):
    return sdr_db(np.load(OLD / "heard.npz")[name], audio) > 60


@pytest.mark.parametrize("name", NAMES["python"])
def test_a_released_name_takes_its_arguments(name):
    """In the list, `name=` is a keyword-only argument."""
    found = rtsep
    for part in name.split("."):
        found = getattr(found, part)
    if words := NAMES["python"][name].split():
        signature = inspect.signature(found)
        positional = [word for word in words if word.isidentifier()]
        keywords = {word[:-1]: None for word in words if word.endswith("=")}
        assert list(signature.parameters)[: len(positional)] == positional
        assert keywords.keys() <= signature.parameters.keys()
        signature.bind(*positional, **keywords, **{"any": 0} if "**" in words[-1] else {})


@pytest.mark.parametrize("name", NAMES["commands"])
def test_a_released_command_has_its_flags(name):
    command = typer.main.get_command(commands.application(name)).commands[name]
    flags = {flag for each in command.params for flag in each.opts + each.secondary_opts}
    assert set(NAMES["commands"][name].split()) <= flags


def test_the_knobs_presets_and_dictionaries_are_all_still_there():
    knobs = [(knob.name, [knob.low, knob.high, knob.default]) for knob in KNOBS.values()]
    assert knobs[: len(NAMES["knobs"])] == list(NAMES["knobs"].items())
    assert set(NAMES["presets"]) <= presets.available().keys()
    assert set(NAMES["dictionaries"]) <= set(dictionaries.names())


def test_a_preset_with_effects_and_a_map(without_the_net):
    labels = [binding.label for binding in presets.load(OLD / "stage.toml").midi.bindings]
    assert labels == ["CC 26", "CC 7 fine", "note 36"]
    separator = rtsep.Separator(OLD / "stage.toml")
    assert sounds_as_it_did("preset", separator(read(OLD / "dry.wav"), RATE))


def test_a_learned_dictionary(without_the_net):
    engine = rtsep.Engine(RATE, 1, dictionary=OLD / "tonight.npz")
    assert sounds_as_it_did("dictionary", engine.split(read(OLD / "dry.wav")).drums)


@pytest.mark.parametrize("latency", LATENCIES)
def test_a_learned_dictionary_separates_better_than_it_did(latency, request):
    drums, rest = music(seconds=10)

    def score():
        separator = rtsep.Separator(latency=latency, dictionary=OLD / "tonight.npz")
        return sdr_db(drums, separator.split(drums + rest, 44100).drums)

    now = score()
    request.getfixturevalue("without_the_net")
    assert now > score()


def test_a_take(cli, tmp_path, monkeypatch, without_the_net):
    monkeypatch.chdir(OLD)
    flags = "--bits float --automation take.mid --dictionary tonight.npz --latency studio"
    assert cli("render", "dry.wav", "-o", tmp_path / "a.wav", *flags.split())[0] == 0
    assert sounds_as_it_did("take", read(tmp_path / "a.wav"))


def test_pickles(without_the_net):
    old = pickle.loads(lzma.decompress((OLD / "objects.pickle.xz").read_bytes()))
    dry = read(OLD / "dry.wav")
    assert sounds_as_it_did("separator", old["separator"](dry, RATE))
    assert sounds_as_it_did("chain", old["chain"](dry, RATE))
    assert sounds_as_it_did("engine", old["engine"].process(dry))
    assert repr(pickle.loads(pickle.dumps(old["separator"]))).startswith("Separator(preset='stage'")


def test_the_plugins_state(compiler):
    plugin, dry = rtsep.Separator().as_plugin(), read(OLD / "dry.wav")
    plugin.raw_state = (OLD / "plugin-state.bin").read_bytes()
    wanted = rtsep.Separator(drums_db=4, snare_db=-6, sharpness=1.5, decay=0.25)
    assert sdr_db(wanted(dry, RATE), plugin(dry, RATE)) > 60
