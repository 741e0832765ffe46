"""What a newcomer does first, through the installed command. CI runs this on every system."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import av
import mutagen
import numpy as np
import pytest
import soundfile

import rtsep
from rtsep.metrics import sdr_db
from tests.media.making import heard
from tests.support import mixture, music, read
from tests.systems.songs import SONGS, TITLE, make

pytestmark = pytest.mark.slow


def command(*arguments):
    """What it printed. It must succeed, and warn of nothing."""
    python = [sys.executable, "-W", "default:::rtsep"]
    done = subprocess.run(
        [*python, "-m", "rtsep", *map(str, arguments)], capture_output=True, encoding="utf-8"
    )
    complaints = [line for line in done.stderr.splitlines() if "is compiling" not in line]
    assert (done.returncode, complaints) == (0, [])
    return done.stdout


@pytest.fixture
def songs(request):
    if made := os.environ.get("RTSEP_SONGS"):
        shutil.copytree(made, ".", copy_function=shutil.copyfile, dirs_exist_ok=True)
    else:
        request.getfixturevalue("ffmpeg")
        make(Path())


def labels(path):
    """Those of the file and of its first track, as FFmpeg reads them."""
    with av.open(path) as file:
        return {
            key.lower(): text for key, text in (file.metadata | file.streams[0].metadata).items()
        }


def test_the_version_is_printed_only_when_it_is_asked_for():
    assert command("--version") == f"rtsep {rtsep.__version__}\n"
    assert "drumless" in command("presets")


def test_the_demo():
    assert float(command("demo").split(" dB SDR")[0].split()[-1]) > 8
    assert Path("rtsep-demo/stems.png").stat().st_size > 10000


def test_split(songs):
    assert "4 done" in command("split", *SONGS)
    true_drums = 0.5 * music(48000, 2, 2)[0]
    for name in SONGS:
        folder = Path("stems", Path(name).stem)
        drums, harmonic = read(folder / "drums.wav"), read(folder / "harmonic.wav")
        assert np.allclose(drums + harmonic, heard(name), atol=1e-6), name
        assert drums.shape == (2, 96000) and sdr_db(true_drums, drums) > 3, name
        assert str(mutagen.File(folder / "drums.wav")["TIT2"]) == f"{TITLE} (drums)", name
    assert int(labels("stems/d/drums.wav")["time_reference"]) == 3600.2 * 48000


@pytest.mark.parametrize("name", SONGS)
def test_render(songs, name):
    made = f"quiet-{name}"
    command("render", name, "-o", made, "--output-db", -6.0206)
    assert sdr_db(0.5 * heard(name), heard(made)) > 15
    assert labels(made)["title"] == TITLE
    assert labels(made).get("timecode") == labels(name).get("timecode")


def test_a_pipe():
    soundfile.write("a.flac", 0.5 * mixture(8000, 1, 1).T, 8000)
    program = [sys.executable, "-m", "rtsep", "render", "-", "-o", "-"]
    Path("b.wav").write_bytes(subprocess.check_output(program, input=Path("a.flac").read_bytes()))
    assert np.array_equal(read("b.wav"), read("a.flac"))


def test_a_separator_with_an_effect():
    from pedalboard import Gain

    drums, band = music(44100, 2, 4)
    remix = rtsep.Separator(harmonic=Gain(-100))(drums + band, 44100)
    assert sdr_db(drums, remix) > 5
