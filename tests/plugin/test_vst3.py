import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pedalboard
import pytest

from rtsep import Engine, InputError, Separator
from rtsep.dsp.knobs import KNOBS
from rtsep.metrics import sdr_db
from tests.support import mixture, one_error, require

linux = pytest.mark.skipif(sys.platform != "linux", reason="looks into Linux's own bundle")
AUDIO = mixture(seconds=1)


@pytest.mark.parametrize("latency", ["monitor", "live", "studio"])
@pytest.mark.slow
def test_the_plugin_is_the_separator_at_every_rate_in_mono_and_stereo(latency):
    separator = Separator(
        latency=latency, dictionary="auto", drums_db=-12.34, kick_db=3, sharpness=1.7, balance=0.1
    )
    plugin = separator.as_plugin()
    for rate, channels in [(44100, 1), (48000, 2), (88200, 2), (192000, 1)]:
        audio = mixture(rate, channels, 0.7)
        assert sdr_db(separator(audio, rate), plugin(audio, rate)) > 100
        assert plugin.reported_latency_samples == Engine(rate, latency=latency).latency_samples


def test_it_is_a_true_member_of_pedalboards_containers():
    separator = Separator(drums_db=6)
    wanted = separator(AUDIO, 44100)
    for container in (pedalboard.Pedalboard, pedalboard.Chain):
        assert (
            sdr_db(wanted, container([pedalboard.Gain(0), separator.as_plugin()])(AUDIO, 44100))
            > 100
        )
    both = pedalboard.Mix([separator.as_plugin(), pedalboard.Gain(0)])
    assert sdr_db(wanted + AUDIO, both(AUDIO, 44100)) > 100


def test_every_knob_is_a_parameter_that_follows_automation():
    separator = Separator()
    plugin = separator.as_plugin()
    assert list(plugin.parameters) == list(KNOBS)
    assert all(parameter.is_automatable for parameter in plugin.parameters.values())
    moves = [
        ("drums_db", -12),
        ("kick_db", 4.5),
        ("sharpness", 2),
        ("decay", 0.25),
        ("bypass", True),
    ]
    for chunk, (name, value) in zip(np.split(AUDIO, 5, axis=1), moves, strict=True):
        for processor in (plugin, separator):
            setattr(processor, name, value)
        assert sdr_db(separator(chunk, 44100, reset=False), plugin(chunk, 44100, reset=False)) > 80


def test_instances_are_independent_and_their_state_is_saved():
    first, second = Separator(drums_db=-9, decay=0.8).as_plugin(), Separator().as_plugin()
    assert np.array_equal(second(AUDIO, 44100), AUDIO)
    second.raw_state = first.raw_state
    assert second.drums_db == -9
    assert np.array_equal(second(AUDIO, 44100), first(AUDIO, 44100))


def test_a_stream_goes_on_when_pedalboard_asks_for_a_larger_block():
    separator = Separator(drums_db=-12)
    plugin, chunks = separator.as_plugin(), np.split(AUDIO, [1000, 3000, 9000], axis=1)
    found = np.concatenate([plugin(chunk, 44100, reset=False) for chunk in chunks], axis=1)
    assert sdr_db(separator(AUDIO, 44100, reset=False), found) > 100


@linux
@pytest.mark.slow
def test_the_command_installs_a_plugin_that_needs_no_python_and_no_compiler(cli, monkeypatch):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    with monkeypatch.context() as bare:
        bare.setenv("PATH", "")
        assert cli("plugin", "--preset", "drumless", "--install")[0] == 0
    one_error(cli("plugin", "--preset", "drumless", "--install"), "already exists")
    bundle = Path(".vst3/rtsep-drumless.vst3")
    libraries = subprocess.check_output(["ldd", *bundle.rglob("*.so")], text=True)
    assert "python" not in libraries.lower()
    np.save("in.npy", AUDIO)
    program = (
        "import sys, numpy as np, pedalboard\n"
        f"plugin = pedalboard.load_plugin('{bundle.absolute()}')\n"
        "np.save('out.npy', plugin(np.load('in.npy'), 44100))\n"
        "assert 'rtsep' not in sys.modules and 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
    assert sdr_db(Separator("drumless")(AUDIO, 44100), np.load("out.npy")) > 100


def test_a_second_host_finds_it(cli):
    scanner = next(Path("/usr/lib").glob("ardour*/ardour-vst3-scanner"), None)
    require(scanner, "Ardour's plugin scanner")
    assert cli("plugin")[0] == 0
    environment = os.environ | {
        "LD_LIBRARY_PATH": str(scanner.parent),
        "XDG_CACHE_HOME": os.getcwd(),
    }
    subprocess.run(
        [scanner, Path("rtsep.vst3").absolute()], env=environment, check=True, timeout=60
    )
    found = next(Path().rglob("*.v3i")).read_text()
    assert all(
        part in found
        for part in ('name="rtsep"', 'n_inputs="2"', 'n_outputs="2"', 'n_aux_outputs="4"')
    )


def test_without_zig_the_systems_compiler_builds_for_this_machine_alone(cli, compiler, monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    separator = Separator(dictionary="jazz", drums_db=-6)
    assert sdr_db(separator(AUDIO, 44100), separator.as_plugin()(AUDIO, 44100)) > 100
    one_error(cli("plugin", "--target", "macos-x64", "--name", "x"), "needs Zig", "[plugin]")
    for given, words in (("no-such-compiler", "needs a C compiler"), ("false", "could not build")):
        monkeypatch.setenv("CC", given)
        with pytest.raises(InputError, match=rf"{words}.*rtsep\.Chain"):
            Separator(dictionary="world").as_plugin()


def test_what_cannot_be_built_is_refused(cli):
    with pytest.raises(InputError, match=r"cannot hold effects.*rtsep\.Chain"):
        Separator("dry-drums").as_plugin()
    one_error(cli("plugin", "--target", "windows"), 'Did you mean "windows-x64"')
    one_error(cli("plugin", "--name", '"; oops'), "cannot name a plugin")
    elsewhere = "macos-arm64" if sys.platform == "linux" else "linux-x64"
    one_error(cli("plugin", "--target", elsewhere, "--install"), "cannot be installed here")
