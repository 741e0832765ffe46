"""Stems as a producer needs them: in pieces, unclipped, named, and told apart by their tags."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import mediafile
import numpy as np
import pytest
import soundfile

import rtsep
from bench.rig import wait_for
from rtsep.batch import jobs
from rtsep.control.settings import Settings
from rtsep.learn.synth import sampler, voices
from rtsep.learn.synth.score import Hit
from rtsep.metrics import ratio_db, sdr_db
from rtsep.store import dictionaries
from tests.support import mixture, one_error, read, silenced, tone, write_preset

LATENCIES = ("monitor", "live", "studio", "offline")
RATE = 44100


def kit_in_turn():
    """(kick, snare and hi-hat, frames), which never sound together."""
    rng = np.random.default_rng(1)
    hits = [Hit(0.1 + 0.4 * n, ("kick", "hat", "snare", "hat")[n % 4], 1) for n in range(12)]
    return 0.3 * sampler.play_hits(rng, hits, voices.kit(rng), 5 * RATE)[:3]


@pytest.mark.parametrize("latency", LATENCIES)
def test_the_pieces_add_up_to_the_same_drums_and_each_is_its_own(latency):
    true, separator = kit_in_turn(), rtsep.Separator(latency=latency)
    audio = true.sum(axis=0) + 0.2 * tone(330, RATE, 5)[0]
    pieces, stems = separator.split_pieces(audio, RATE), separator.split(audio, RATE)
    assert pieces._fields == ("kick", "snare", "cymbals", "percussion", "harmonic")
    assert np.array_equal(pieces.harmonic, stems.harmonic)
    assert np.allclose(np.sum(pieces[:4], axis=0), stems.drums, atol=1e-6)
    assert min(map(sdr_db, true, pieces[:3])) > 4


@pytest.mark.parametrize(("rate", "shape"), [(8000, (9000,)), (96000, (5000, 3)), (48000, (2, 7))])
def test_the_pieces_have_the_shape_of_any_audio(rate, shape):
    audio = np.random.default_rng(0).normal(0, 0.1, shape)
    assert np.allclose(
        np.sum(rtsep.Separator().split_pieces(audio, rate), axis=0), audio, atol=1e-6
    )


@pytest.mark.parametrize("latency", ["live", "offline"])
def test_a_files_pieces_are_the_separators_however_the_song_is_cut_up(
    cli, song, latency, monkeypatch
):
    monkeypatch.setattr("rtsep.offline.studio_pass.SEGMENT", 256)
    flags = ("--pieces", "--plot", "--name", "{song} - {stem}", "--latency", latency)
    assert cli("split", song, *flags)[0] == 0 and Path("stems/song/stems.png").exists()
    wanted = rtsep.Separator(latency=latency).split_pieces(read(song), 48000)
    for name, stem in wanted._asdict().items():
        assert np.allclose(read(f"stems/song/song - {name}.wav"), stem, atol=1e-6)


def test_closing_one_piece_leaves_the_others_their_offline_quality():
    audio = mixture(seconds=6)

    def drums(latency, **knobs):
        return rtsep.Separator(latency=latency, harmonic_db=-60, **knobs)(audio, RATE)

    as_knobs_share = silenced(dictionaries.load("universal"), "kit_cnn")
    pieces = {
        name: rtsep.Separator(latency=name, dictionary=as_knobs_share).split_pieces(audio, RATE)
        for name in LATENCIES[2:]
    }
    wanted = sum(pieces["offline"][:4]) - pieces["offline"].cymbals
    wanted -= sum(pieces["studio"][:4]) - pieces["studio"].cymbals
    assert sdr_db(wanted, drums("offline", cymbals_db=-60) - drums("studio", cymbals_db=-60)) > 30


@pytest.fixture
def loud():
    soundfile.write("loud.flac", np.clip(30 * mixture(), -1, 1).T, RATE)
    return read("loud.flac")


@pytest.mark.parametrize("flags", ["--format flac", "--bits 16 --pieces"])
def test_stems_that_would_clip_share_one_gain_that_is_just_enough(cli, loud, flags):
    status, output = cli("split", "loud.flac", *flags.split(), "--summary", "s.json")
    (file,) = json.loads(Path("s.json").read_text())["files"]
    stems = [read(path) for path in file["outputs"]]
    assert status == 0 and f"{file['gain_db']:.2f} dB" in output and "clipped:" not in output
    assert 0.998 < np.abs(stems).max() < 1 and file["gain_db"] < -0.5
    assert sdr_db(loud * 10 ** (file["gain_db"] / 20), np.sum(stems, axis=0)) > 70


def test_an_asked_gain_is_obeyed_and_the_warning_names_one_that_fits(cli, loud, song):
    for command in (
        ["split", "--format", "flac"],
        ["render", "-o", "a.flac", "--drums-db", "+6dB"],
    ):
        _, output = cli(*command, "loud.flac", "--output-db", -0.1)
        fitting = output.partition("--output-db ")[2].split()[0]
        assert "were clipped" in output and "a gain of" not in output
        assert "warning" not in cli(*command, "loud.flac", "--output-db", fitting, "--overwrite")[1]
    (outcome,) = rtsep.split_files(song, "out", output_db=-6, drums_db=6)
    assert ratio_db(sum(map(read, outcome.outputs)), read(song)) == pytest.approx(-6, abs=1e-3)
    assert outcome.gain_db == -6 and "drums_db did nothing" in outcome.messages[0]


@pytest.mark.parametrize("title", ["{stem}", "é" * 120, "con", "..", "a%s {0}"])
def test_a_name_is_safe_for_any_title(title, song):
    renamed = song.rename(f"{title}.wav") if title != "con" or os.name != "nt" else song
    (outcome,) = rtsep.split_files(renamed, "out", name="{song}.{stem}", latency="live")
    assert outcome.status == "done" and sorted(outcome.outputs) == sorted(Path("out").glob("*/*"))
    assert [path.name.split(".")[-2] for path in outcome.outputs] == ["drums", "harmonic"]


@pytest.mark.parametrize("pattern", ["{song}", "../{stem}", "{stem.__class__}", "{stem} {title}"])
def test_a_bad_pattern_is_refused(cli, song, pattern):
    one_error(cli("split", song, "--name", pattern), "--name", "{stem}")


@pytest.mark.parametrize("given", ["flac", "mp3", "m4a", "wav", "aiff"])
@pytest.mark.parametrize("same", [True, False])
def test_a_stem_has_its_own_title_and_none_of_the_songs_identifiers(cli, song, given, same):
    cli("render", song, "-o", f"a.{given}", "--latency", "live", "--bypass")
    tagged = mediafile.MediaFile(f"a.{given}")
    tagged.update(
        {"title": "Slow Train", "artist": "Us", "isrc": "GBAAA2600001", "mb_trackid": "f00dfeed"}
    )
    tagged.save()
    (outcome,) = rtsep.split_files(
        f"a.{given}", "out", format=given if same else "ogg", latency="live"
    )
    for path in outcome.outputs:
        found, data = mediafile.MediaFile(path), path.read_bytes().replace(b"\0", b"")
        assert (found.title, found.artist) == (f"Slow Train ({path.stem})", "Us")
        assert b"GBAAA" not in data and b"f00dfeed" not in data


def test_the_bar_follows_the_work(song):
    shares = []
    jobs.run(
        jobs.Recipe(Settings.of("offline"), True),
        song,
        (Path("a.wav"), Path("b.wav")),
        shares.append,
    )
    assert shares == sorted(shares) and np.diff([0, *shares]).max() < 0.35 and shares[-1] == 1


@pytest.mark.skipif(os.name == "nt", reason="is for POSIX")
def test_a_replaced_file_keeps_its_permissions_and_a_lost_summary_is_an_error(cli, song):
    Path("a.wav").touch(0o600)
    assert cli("render", song, "-o", "a.wav", "--overwrite", "--latency", "live")[0] == 0
    assert Path("a.wav").stat().st_mode & 0o777 == 0o600
    if Path("/dev/full").exists():
        with open("/dev/full", "w") as full:
            command = [
                sys.executable,
                "-m",
                "rtsep",
                "split",
                song,
                "--summary",
                "-",
                "--latency",
                "live",
            ]
            ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
        assert ended.returncode == 1 and ended.stderr.endswith("no space left on device.\n")


@pytest.mark.skipif(os.name == "nt", reason="is for POSIX")
@pytest.mark.parametrize("name", ["SIGINT", "SIGHUP"])
@pytest.mark.slow
def test_a_run_that_is_stopped_leaves_nothing(name):
    soundfile.write("a.wav", np.tile(mixture(), 60).T, RATE)
    restore = "from signal import *; signal(1, SIG_DFL); signal(2, default_int_handler)"
    program = f"{restore}; from rtsep.cli import main; main()"
    process = subprocess.Popen(
        [sys.executable, "-c", program, "split", "a.wav"], stderr=subprocess.PIPE
    )
    wait_for(lambda: len([*Path().glob("stems/a/.*")]) == 2)
    process.send_signal(getattr(signal, name))
    assert b"Traceback" not in process.communicate()[1] and not Path("stems").exists()


def test_a_slip_on_the_command_line_gets_a_hint(cli, song):
    one_error(cli(song), "rtsep split")
    one_error(cli("render", song, "b.wav"), "-o b.wav")
    one_error(cli("render", song, "-o", "b.mp3", "--format", "wav"), "b.mp3 is not wav")
    assert "no knob was moved" in cli("render", song, "-o", "b.wav", "--latency", "live")[1]
    Path("hits.csv").write_text("1|2|000,snare\n")
    one_error(cli("split", song, "--method", "simm", "--onsets", "hits.csv"), "bars and beats")
    for line, hint in (("a = 3,5", "3.5"), ("a = “b”", "straight"), ('a = "C:\\Users"', "single")):
        one_error(cli("split", song, "--preset", write_preset(line)), line, hint)


@pytest.mark.parametrize("command", ["split", "render", "live", "doctor", "learn"])
def test_help_is_plain_and_in_groups(cli, command):
    status, text = cli(command, "--help")
    assert status == 0 and "<" not in text and "..." not in text.partition("...")[2].split("\n")[0]
    if command != "learn":
        assert text.index("--output-db") < text.index("The mask") < text.index("--sharpness")
