import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rtsep import Separator
from rtsep.batch.demo import FILES
from rtsep.dsp.knobs import KNOBS
from rtsep.store import storage
from tests.support import one_error, read

NO_PORTAUDIO = """
import ctypes.util
find = ctypes.util.find_library
ctypes.util.find_library = lambda name: None if "portaudio" in name else find(name)
"""


def in_new_process(*arguments, before="", **environment):
    command = [
        sys.executable,
        "-c",
        before + "\nfrom rtsep.cli import main; main()",
        *map(str, arguments),
    ]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.slow
def test_the_demo_runs_twice_but_spares_files_that_are_not_its_own(cli):
    for _ in range(2):
        status, output = cli("demo")
        assert status == 0 and float(output.split(" dB SDR")[0].split()[-1]) > 4
    assert all(Path("rtsep-demo", name).stat().st_size > 10000 for name in FILES)
    Path("drums.wav").write_text("a take")
    one_error(cli("demo", "-o", "."), "drums.wav", "--overwrite")


def test_every_knob_is_a_flag_of_render_and_live(cli, song):
    for command in ("render", "live"):
        assert all(f"--{name.replace('_', '-')} " in cli(command, "--help")[1] for name in KNOBS)
    assert (
        cli("render", song, "-o", "a.wav", "--drums-db", "-inf", "--snare-db=-3", "--decay", "0.2")[
            0
        ]
        == 0
    )
    wanted = Separator(latency="offline", drums_db=-60, snare_db=-3, decay=0.2)(read(song), 48000)
    assert np.array_equal(read("a.wav"), wanted)
    one_error(cli("render", song, "-o", "b.wav", "--drums-db", "99"), "-60 to 24")


@pytest.mark.parametrize(
    "command", ["", *"demo split render live doctor devices presets learn plugin".split()]
)
def test_help_shows_an_example(cli, command):
    assert f"  rtsep {command}" in cli(*command.split(), "--help")[1]


def test_presets_are_listed_and_shown(cli, home):
    home.mkdir()
    (home / "[broken].toml").write_text("nonsense")
    status, output = cli("presets")
    assert (
        status == 0 and "drumless" in output and "[broken]" in output and "not valid TOML" in output
    )
    assert cli("presets", "default")[1] == (storage.SHIPPED / "default.toml").read_text()


def test_the_shell_completes_presets():
    words = {
        "_RTSEP_COMPLETE": "complete_bash",
        "COMP_WORDS": "rtsep live --preset drum",
        "COMP_CWORD": "3",
    }
    assert in_new_process(**words)[1].split() == ["drumless", "drums-only"]


@pytest.mark.skipif(
    sys.platform != "linux", reason="elsewhere sounddevice brings its own PortAudio"
)
@pytest.mark.slow
def test_without_portaudio_live_says_what_to_install_and_the_rest_works(song):
    one_error(in_new_process("live", before=NO_PORTAUDIO), "libportaudio2")
    assert in_new_process("devices", before=NO_PORTAUDIO)[0] == 0
    assert in_new_process("split", song, before=NO_PORTAUDIO)[0] == 0


@pytest.mark.slow
def test_a_first_run_says_that_it_compiles_and_a_later_one_does_not(song):
    """Only one small kernel is cold here, as the engine's take half a minute."""
    flags = ("split", song, "--overwrite", "--method", "kam")
    cold, warm = (
        in_new_process(*flags, NUMBA_CACHE_DIR=str(Path("cache").absolute()))[1] for _ in range(2)
    )
    assert "compiling" in cold and "compiling" not in warm


@pytest.mark.slow
def test_a_warm_split_does_not_import_numba(song):
    rtsep_split = ("split", song, "--overwrite")
    assert in_new_process(*rtsep_split)[0] == 0
    status, said = in_new_process(*rtsep_split, before="import sys; sys.modules['numba'] = None")
    assert status == 0, said
