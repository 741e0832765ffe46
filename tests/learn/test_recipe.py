"""The recipe's long runs, for a few steps, on synthesised material."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from presets.recipe import backings, songs, training
from presets.recipe.material import Groove, Loop, Material
from rtsep.learn.synth import score, studio, voices
from rtsep.store import dictionaries
from tests.support import music


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    rng, material, (drums, rest) = np.random.default_rng(0), Material(), music()
    for kind in ("acoustic", "electronic", "synthetic"):
        material.kits[kind] = [voices.kit(rng)]
    sound = voices.instrument(rng, "keys")
    for role in "bass guitar driven keys pad lead folk synth_bass synth_keys".split():
        material.instruments[role] = [sound]
    for kind in "voice pitched guitar driven bass".split():
        material.stems[kind] = [rest[0]]
    for kind in ("room", "cabinet"):
        material.responses[kind] = [studio.room(rng, -6)]
    material.songs = [score.compose(rng, "rock", 30)]
    material.grooves = [Groove(genre, 0.12, material.songs[0].hits) for genre in score.GENRES]
    material.loops = [Loop("pop", 0.15, drums)]
    bank = backings.bank(tmp_path_factory.mktemp("backings"), material, range(2))
    return material, bank, [songs.draw(rng, material, bank, 1 << 16, odd=False)]


@pytest.mark.parametrize(
    ("stage", "moved"),
    [("lstm", "subband_lstm.head_input_weights"), ("offline_cnns", "offline_cnn.input_weights")],
)
@pytest.mark.slow
def test_a_run_goes_on_from_its_checkpoint_and_moves_its_own_stage(parts, stage, moved, capsys):
    start, checkpoint = dictionaries.load("auto"), Path("run.pickle")
    first, again, further = (
        getattr(training, stage)(training.Run(*parts, checkpoint, steps), start).weights
        for steps in (1, 1, 2)
    )
    assert pickle.loads(checkpoint.read_bytes()).steps == 2
    assert [line.split(":")[0] for line in capsys.readouterr().out.splitlines()] == [
        "step 1",
        "step 2",
    ]
    assert np.array_equal(first[moved], again[moved])
    assert 0 < np.abs(further[moved] - first[moved]).max() < 0.1
    assert np.array_equal(further["nmf.drum_templates"], start.weights["nmf.drum_templates"])
