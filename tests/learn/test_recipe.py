"""The recipe, for a few steps, on synthesised material."""

import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rtsep
from presets.recipe import backings, corpus, exposed, hard_cases, records, rounds, songs, training
from presets.recipe.material import Groove, Loop, Material
from rtsep.learn.synth import score, studio, voices
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries
from tests.support import mixture, music


@pytest.fixture(scope="module")
def material():
    rng, material, (drums, rest) = np.random.default_rng(0), Material(), music()
    for kind in ("acoustic", "electronic", "synthetic"):
        material.kits[kind] = [voices.kit(rng)]
    sound = voices.instrument(rng, "keys")
    for role in "bass guitar driven keys pad lead folk synth_bass synth_keys".split():
        material.instruments[role] = [sound]
    for kind in "voice pitched guitar driven bass".split():
        material.stems[kind] = [rest[0]]
    material.stems["drums"] = [drums[0]]
    for kind in ("room", "cabinet"):
        material.responses[kind] = [studio.room(rng, -6)]
    material.songs = [score.compose(rng, "rock", 30)]
    material.grooves = [Groove(genre, 0.12, material.songs[0].hits) for genre in score.GENRES]
    material.loops = [Loop("pop", 0.15, drums)]
    material.drumless = [rest]
    return material


@pytest.mark.slow
def test_a_run_goes_on_from_its_checkpoint_and_averages_its_own_stage(material, capsys):
    start, moved = dictionaries.load("auto"), "subband_lstm.head_input_weights"
    draw = partial(
        songs.draw,
        material=material,
        backings=backings.bank(Path("bank"), material, range(2)),
        odd=True,
    )

    def run(steps, *mean_of):
        own = training.Run(
            lambda rng, frames: draw(rng, frames=frames), {}, Path("run"), steps, 0.002, mean_of
        )
        return training.lstm(own, start).weights

    first, again, further, mean = run(1), run(1), run(2), run(2, 0, 2)
    assert pickle.loads(Path("run/checkpoint.pickle").read_bytes()).steps == 2
    assert capsys.readouterr().out.count("run, step") == 2
    assert np.array_equal(first[moved], again[moved])
    assert 0 < np.abs(further[moved] - first[moved]).max() < 0.1
    assert np.allclose(mean[moved], (start.weights[moved] + further[moved]) / 2)
    assert np.array_equal(further["nmf.drum_templates"], start.weights["nmf.drum_templates"])


@pytest.mark.slow
def test_a_tiny_run_goes_from_nothing_to_a_dictionary_that_separates(material, monkeypatch):
    """One round of each kind, with a finished song and a multitrack of the user's own."""
    drums, rest = music(seconds=3)
    Path("own/song").mkdir(parents=True)
    for name, audio in (
        ("own/song/drums", drums),
        ("own/song/other", rest),
        ("finished", drums + rest),
    ):
        soundfile.write(f"{name}.wav", audio.T, 44100)
    chosen = {name: rounds.ROUNDS[name] for name in ("nmf", "lstm-1", "cnn-3", "mid-1", "kit-1")}
    chosen = {name: fitting._replace(steps=fitting.steps // 8) for name, fitting in chosen.items()}
    chosen["nmf"] = chosen["nmf"]._replace(steps=4000)
    for name in ("gru-3", "lstm-6"):
        chosen[name] = rounds.ROUNDS[name]._replace(teacher="cnn-3", start="kit-1", steps=500)
    chosen["lstm-6"] = chosen["lstm-6"]._replace(exposed_share=0.8, mean_of=())
    chosen["mean"] = rounds.Mean(("gru-3", "lstm-6"))
    monkeypatch.setattr(rounds, "ROUNDS", chosen)
    monkeypatch.setattr(rounds.bases, "rebuild", lambda *_: None)  # They need a minute of drums.
    monkeypatch.setattr(songs, "HELD_OUT_FRAMES", 1 << 16)
    gathered = corpus.Corpus(
        *[material] * 4, [Path("finished.wav")], records.multitracks(Path("own"))
    )

    rounds.run(gathered, Path("work"), Path("out"), scale=0.002)
    made = dictionaries.read(Path("out/dictionaries.npz"))
    found = rtsep.Separator(latency="offline", dictionary=made).split(mixture(seconds=3), 44100)
    assert sdr_db(drums, found.drums) > 1
    assert all(made.weights[f"{part}_cnn.output_weights"].any() for part in ("mid", "kit"))


def test_a_stage_names_only_earlier_ones_and_a_stand_in_serves_for_those():
    rounds.stand_in(dictionaries.load("universal"), Path("work"), "lstm-5")
    there = {path.stem for path in Path("work").glob("*.npz")}
    assert "cnn-4" not in there
    for name, fitting in rounds.ROUNDS.items():
        named = {getattr(fitting, "teacher", None), getattr(fitting, "start", None)} - {None}
        assert there >= named | {*getattr(fitting, "rounds", ())}, name
        there.add(name)


def test_a_song_from_a_hit_keeps_the_whole_attack_and_its_stems_in_time():
    frames, onset = exposed.SPARE_FRAMES + 9000, 12345
    drums = np.zeros((1, frames), np.float32)
    drums[0, onset:] = np.exp(-np.arange(frames - onset) / 2000)
    clock = np.arange(frames, dtype=np.float32)[None]

    song = exposed.from_a_hit(songs.Song(drums, clock, np.tile(drums, (4, 1))))
    assert song.drums.shape == song.rest.shape == (1, 9000)
    assert song.drums.argmax() < 128
    assert song.rest[0, song.drums.argmax()] == onset
    assert np.array_equal(song.pieces[:1], song.drums)


def test_every_hard_case_makes_sound_on_any_beat(material):
    for seed in range(24):
        rng = np.random.default_rng(seed)
        beat = hard_cases.grid(material.songs[0].hits[: seed % 2 * 40], seed % 3 * 0.1, -0.3, 60000)
        track = (hard_cases.player if seed % 4 else hard_cases.bass)(rng, material, beat)
        assert track.shape == (60000,) and 0.05 < studio.rms(track) < 1.01


@pytest.mark.slow
def test_the_list_of_the_corpus_is_true(shared):
    assert [
        text for text in corpus.differences(shared / "corpus") if "/usr/share" not in text
    ] == []
