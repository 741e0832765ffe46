import os
import re
import shutil
import sys

import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, settings

from bench.habits import build as build_habits
from rtsep import cli as commands
from rtsep.dsp.base import native
from rtsep.dsp.core import ENGINE
from rtsep.live.audio.shared import CALLBACK
from rtsep.offline.compiled import KERNELS
from tests.support import ROOT, ZAM, music, require

pytest_plugins = ["tests.jack_fixtures"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    """One cache for all workers and their children, away from the user's own.

    And one thread each: on busy cores, PyTorch's threads spin four times as long as they work.
    The many children start in half the time if they may keep their bytecode.
    """
    if not hasattr(config, "workerinput"):
        os.environ["XDG_CACHE_HOME"] = str(config.cache.mkdir("rtsep"))
        os.environ["OMP_NUM_THREADS"] = "1"
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Compile once, before the workers would each do so."""
    for module in (ENGINE, CALLBACK, KERNELS):
        native.build(module)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file stays with one worker, and the longest start first, lest one be left at the end.

    So do all tests with JACK. It names a client's socket by the client alone, so two servers that
    each open one called "PortAudio" at the same moment cross their wires.
    """
    for item in items:
        file = item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group("jack" if _uses_jack(item) else file))
    order = {"plugin": 1, "learn": 2}
    items.sort(key=lambda item: 0 if _uses_jack(item) else order.get(item.path.parent.name, 3))


def _uses_jack(item):
    return "server" in item.fixturenames


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """Every test works in an empty folder, with an empty folder of the user's own presets."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RTSEP_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture(autouse=True)
def _no_workers_left():
    yield
    opened = getattr(sys.modules.get("tests.live.deck"), "opened", [])
    while opened:
        opened.pop().effects.pool.close()


@pytest.fixture
def song(tmp_path):
    """Two seconds of stereo music at 48 kHz, as a float WAV."""
    soundfile.write(tmp_path / "song.wav", np.sum(music(48000, 2, 2), axis=0).T, 48000, "FLOAT")
    return tmp_path / "song.wav"


@pytest.fixture
def cli(capfd, monkeypatch):
    """Runs `rtsep` in this process. Returns its exit status and all that it printed."""
    monkeypatch.setattr(commands.terminal, "set_up", lambda: None)
    monkeypatch.setattr(commands.signals.signal, "signal", lambda *_: None)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rtsep", *map(str, arguments)])
        capfd.readouterr()
        with pytest.raises(SystemExit) as ending:
            commands.main()
        # A Zam plugin that an earlier test loaded in this process prints whenever it is collected.
        printed = re.sub(r".*DPF warning: asked to delete.*\n", "", "".join(capfd.readouterr()))
        return ending.value.code, printed

    return run


@pytest.fixture
def shared():
    if not (ROOT.parent / "shared" / "files").is_dir():
        pytest.skip("needs the sample files in ../shared")
    return ROOT.parent / "shared"


@pytest.fixture
def compiler():
    require(sys.platform == "linux" and shutil.which("cc"), "Linux and a C compiler")


@pytest.fixture
def ffmpeg():
    require(shutil.which("ffmpeg"), "ffmpeg")


@pytest.fixture(scope="session")
def _habits_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("plugins")


@pytest.fixture
def habits(compiler, _habits_folder, monkeypatch):
    """Installs the plugin Habits, and gives the way to install others of its kind."""

    def install(name, *defines):
        bundle = _habits_folder / f"{name}.vst3"
        return bundle if bundle.exists() else build_habits(_habits_folder, name, *defines)

    monkeypatch.setenv("VST3_PATH", str(_habits_folder))
    install("Habits")
    install.folder = _habits_folder
    return install


@pytest.fixture
def zam():
    require(ZAM.joinpath("ZaMaximX2.vst3").exists(), "zam-plugins")
    return ZAM
