"""The plugin in the strict host: under the sanitisers, and on every system that can be emulated."""

import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bench import strict_host
from rtsep import Separator
from rtsep.metrics import sdr_db
from rtsep.plugin import bundle, targets
from rtsep.plugin.formats import CLAP, FORMATS, VST3
from rtsep.store import dictionaries
from tests.support import mixture, require, write_preset

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        (sys.platform, platform.machine()) != ("linux", "x86_64"),
        reason="emulates the others from Linux on x64",
    ),
]
AUDIO = mixture(48000, 2, 0.6)
EACH_FORMAT = pytest.mark.parametrize("kind", FORMATS.values(), ids=FORMATS)
SANITISED = [
    "cc",
    "-g",
    "-fsanitize=address,undefined,float-cast-overflow",
    "-fno-sanitize-recover=all",
]
ARM_LIBRARIES = Path("/usr/aarch64-linux-gnu")


def assert_passes_every_check(host, library, kind):
    checks = re.findall(r"RUN\((\w+)\)[,;]", strict_host.source_of(kind).read_text())
    done = strict_host.check(host, library)
    assert checks and (done.returncode, done.stdout.split()) == (0, checks), (
        done.stdout + done.stderr
    )


def assert_matches_the_separator(host, library, likeness_db=80):
    """With a fader that jumps inside a block."""
    separator = Separator()
    buses, _ = strict_host.render(
        host, library, AUDIO, 48000, [("drums_db", 9999, 0), ("drums_db", 10000, -12)]
    )
    before = separator(AUDIO[:, :10000], 48000, reset=False)
    delay = 10000 - before.shape[1]
    separator.drums_db = -12
    after = separator(np.pad(AUDIO[:, 10000:], [(0, 0), (0, delay)]), 48000, reset=False)
    mix, harmonic = (
        np.concatenate([before, after], axis=1),
        Separator().split(AUDIO, 48000).harmonic,
    )
    assert min(map(sdr_db, [mix, mix - harmonic, harmonic], buses)) > likeness_db


@EACH_FORMAT
def test_it_keeps_the_specification_under_the_sanitisers(compiler, tmp_path, kind):
    target = targets.named(None).only_here()
    host = [strict_host.build(tmp_path, target, SANITISED, kind)]
    library = strict_host.plugin(target, [*SANITISED, "-Wall", "-Werror"], kind)
    assert_passes_every_check(host, library, kind)
    assert_matches_the_separator(host, library)


@pytest.mark.parametrize(
    ("processor", "likeness_db"), [("qemu64", 40), ("SandyBridge", 40), ("Haswell", 120)]
)
def test_one_build_runs_on_processors_old_and_new(processor, likeness_db, tmp_path):
    """With no fused multiply-add the rounding differs, and now and then another hit is recalled."""
    require(shutil.which("qemu-x86_64"), "qemu-user")
    target = targets.named("linux-x64")
    host = ["qemu-x86_64", "-cpu", processor, strict_host.build(tmp_path, target)]
    assert_matches_the_separator(host, strict_host.plugin(target), likeness_db)


@EACH_FORMAT
def test_the_arm_build_runs_under_qemu(tmp_path, kind):
    require(
        shutil.which("qemu-aarch64") and ARM_LIBRARIES.is_dir(), "qemu-user and libc6-arm64-cross"
    )
    target = targets.named("linux-arm64")
    host = ["qemu-aarch64", "-L", ARM_LIBRARIES, strict_host.build(tmp_path, target, kind=kind)]
    assert_passes_every_check(host, strict_host.plugin(target, kind=kind), kind)
    assert_matches_the_separator(host, strict_host.plugin(target, kind=kind), 120)


def test_the_windows_build_runs_under_wine(cli, tmp_path, monkeypatch):
    require(shutil.which("wine"), "Wine")
    monkeypatch.setenv("WINEPREFIX", str(tmp_path / "wine"))
    monkeypatch.setenv("WINEDEBUG", "-all")
    monkeypatch.setenv("WINEDLLOVERRIDES", "mscoree,mshtml,winemenubuilder.exe=")
    assert cli("plugin", "--target", "windows-x64", "--format", "vst3", "--format", "clap")[0] == 0
    libraries = {VST3.name: "rtsep.vst3/Contents/x86_64-win/rtsep.vst3", CLAP.name: "rtsep.clap"}
    try:
        for kind in (VST3, CLAP):
            host = ["wine", strict_host.build(tmp_path, targets.named("windows-x64"), kind=kind)]
            assert_passes_every_check(host, tmp_path / libraries[kind.name], kind)
            assert_matches_the_separator(host, tmp_path / libraries[kind.name])
    finally:
        subprocess.run(["wineserver", "-k"])
        shutil.rmtree(tmp_path / "wine", ignore_errors=True)


def test_a_drummers_own_dictionary_and_knobs_go_in(cli, tmp_path):
    kit = dictionaries.load("electronic")
    dictionaries.write(Path("kit.npz"), kit)
    preset = write_preset('dictionary = "kit.npz"\nlatency = "monitor"\n[knobs]\nkick_db = -9\n')
    assert cli("plugin", "--preset", preset, "--name", "My Kit", "--sharpness", 2)[0] == 0
    target = targets.named(None)
    library = bundle.binary(tmp_path / "My Kit.vst3", target)
    buses, _ = strict_host.render([strict_host.build(tmp_path, target)], library, AUDIO, 48000)
    wanted = {"latency": "monitor", "kick_db": -9, "sharpness": 2}
    assert sdr_db(Separator(dictionary=kit, **wanted)(AUDIO, 48000), buses[0]) > 80
    assert sdr_db(Separator(**wanted)(AUDIO, 48000), buses[0]) < 70
