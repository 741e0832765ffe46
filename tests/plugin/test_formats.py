"""The CLAP and the LV2 in other people's hosts and checkers."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rtsep
from bench import daw
from bench.rig import wait_for
from rtsep.dsp.knobs import KNOBS
from rtsep.metrics import sdr_db
from rtsep.plugin.formats import LV2
from tests.support import delayed, mixture, one_error, read, require, tone

pytestmark = pytest.mark.slow
URI = "urn:rtsep:My%20Kit"
SCANNERS = sorted(Path("/usr/lib").glob("**/qtractor/qtractor_plugin_scan"))


@pytest.fixture
def installed(cli, compiler, monkeypatch):
    require(all(map(shutil.which, ("lv2_validate", "lv2apply", "jalv"))), "LV2's tools and jalv")
    monkeypatch.setenv("HOME", str(Path.cwd()))
    monkeypatch.setenv("LV2_PATH", f"{Path('.lv2').absolute()}:/usr/lib/lv2")
    flags = ("--format", "lv2", "--format", "CLAP", "--name", "My Kit", "--drums-db", -9)
    assert cli("plugin", "--install", *flags)[0] == 0


def test_the_lv2_is_valid_and_its_ports_are_the_knobs(installed):
    files = [*map(str, Path(".lv2/My Kit.lv2").glob("*.ttl"))]
    for name in files:  # lv2_validate splits its arguments at spaces.
        shutil.copy(name, ".")
    checked = subprocess.run(
        ["lv2_validate", "manifest.ttl", "plugins.ttl"], capture_output=True, text=True
    )
    assert checked.returncode == 0 and "Found 0 errors" in checked.stdout, checked
    listed = subprocess.check_output(["lv2info", URI], text=True)
    symbols = re.findall(r"Symbol: +(\w+)", listed)
    assert symbols[8:] == ["latency", *("enabled" if name == "bypass" else name for name in KNOBS)]
    assert re.search(r"Has latency: +yes", listed)


@pytest.mark.parametrize(("uri", "channels"), [(URI, 2), (f"{URI}:mono", 1)])
def test_lv2apply_gives_the_separators_sound_and_its_stems(installed, uri, channels):
    audio = mixture(48000, channels, 0.5)
    soundfile.write("a.wav", audio.T, 48000, "FLOAT")
    subprocess.run(
        ["lv2apply", "-i", "a.wav", "-o", "b.wav", "-c", "sharpness", "2", uri], check=True
    )
    mix, drums, harmonic = np.split(read("b.wav"), 3)
    wanted = rtsep.Separator(drums_db=-9, sharpness=2)(audio, 48000)
    assert sdr_db(delayed(wanted, 255), mix) > 80 and sdr_db(mix, drums + harmonic) > 100


def test_it_plays_in_jalv(installed, bay):
    command = ["jalv", "-n", "kit", "-c", "output_db=-20", URI]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as jalv:
        try:
            for ends in (
                ("source:out_1", "kit:in_left_audio"),
                ("kit:out_left_audio", "sink:in_1"),
            ):
                wait_for(
                    lambda e=ends: (
                        not subprocess.run(["jack_connect", *e], capture_output=True).returncode
                    )
                )
            bay.play(tone(220, seconds=60, channels=2))
            wait_for(lambda: abs(np.abs(bay.heard(8)).max() - 0.025) < 1e-3)
        finally:
            jalv.terminate()


def test_qtractors_scanner_lists_the_clap(installed):
    require(SCANNERS, "Qtractor")
    asked = f"CLAP:{Path('.clap/My Kit.clap').absolute()}\n\n"
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    said = subprocess.run(
        SCANNERS[:1], input=asked, env=environment, capture_output=True, text=True
    )
    assert said.stdout.startswith(f"CLAP|My Kit|2:2|0:0|{len(KNOBS)}:0|"), said


def test_an_ardour_export_of_the_lv2_matches_the_separator(compiler, tmp_path):
    require(shutil.which("ardour"), "Ardour")
    _, match_db, *_ = daw.compare(tmp_path, mixture(48000, 2, 3) / 4, "live", LV2)
    assert match_db > 80


def test_the_lv2_declarations_are_debians(compiler):
    require(Path("/usr/include/lv2/core/lv2.h").exists(), "lv2-dev")
    ours = Path(rtsep.__file__).parent / "plugin/lv2/lv2.h"
    fields = "instantiate connect_port activate run deactivate cleanup extension_data".split()
    same = [f"offsetof(Descriptor, {each}) == offsetof(LV2_Descriptor, {each})" for each in fields]
    same += [
        f"__builtin_types_compatible_p(typeof(((Descriptor *)0)->{each}), "
        f"typeof(((LV2_Descriptor *)0)->{each}))"
        for each in fields[1:]
    ]
    same += ["sizeof(Descriptor) == sizeof(LV2_Descriptor)", "!offsetof(LV2_Descriptor, URI)"]
    lines = ["#include <stddef.h>", "#include <lv2/core/lv2.h>", f'#include "{ours}"']
    Path("a.c").write_text("\n".join(lines + [f'_Static_assert({each}, "");' for each in same]))
    subprocess.run(["cc", "-std=gnu11", "-fsyntax-only", "a.c"], check=True)


def test_a_format_that_does_not_exist_there_is_refused(cli):
    one_error(cli("plugin", "--format", "au"), "Choose from: vst3, clap, lv2")
    one_error(cli("plugin", "--format", "lv2", "--target", "windows-x64"), "no LV2")
