"""Freezes a release for the tests beside it: its names, its stored data, and how those sounded.

Run it once, on the commit that is released, with JACK installed:

    python -m tests.released.freeze tests/data/VERSION
"""

import inspect
import json
import lzma
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pedalboard
import soundfile
import typer.main

import rtsep
from bench.rig import Live, Server, patchbay, wait_for
from rtsep import cli
from rtsep.dsp.knobs import KNOBS
from rtsep.store import dictionaries, presets, rigs, storage
from tests.support import ROOT, music, read

RATE, SECONDS = 16000, 3
"""Of `dry.wav`. It is small, and long enough for hits to be recalled."""
LATENCIES = ("monitor", "live", "studio", "offline")
PLUGIN_KNOBS = {"drums_db": 4, "snare_db": -6, "sharpness": 1.5, "decay": 0.25, "recall": 0.5}
RIG_RUN = ("--play", "dry.wav", "--latency", "live", "--harmonic-db", -12)
SHIPPED = "/opt/rtsep/presets"
"""In `levels.toml`, it stands for wherever the presets that ship are."""
LEARNED = """
[[map]]
knob = 'output_db'
cc = 7

[[map]]
knob = 'snare_db'
note = 36

[[map]]
knob = 'bypass'
note = 37
"""
TAKE_RENDER = ("--bits", "float", "--automation", "take.mid", "--dictionary", "tonight.npz")


def _arguments(function):
    """As in a signature, with `name=` for a keyword-only argument."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # An attribute, or a method that is written in C.
        return ""
    spelling = {"KEYWORD_ONLY": "{}=", "VAR_KEYWORD": "**{}", "VAR_POSITIONAL": "*{}"}
    return " ".join(spelling.get(each.kind.name, "{}").format(each.name) for each in parameters)


def _names():
    python = {}
    for name in rtsep.__all__:
        public = getattr(rtsep, name)
        python[name] = _arguments(public)
        members = dir(public) if inspect.isclass(public) and public is not rtsep.InputError else ()
        for member in members:
            if not member.startswith("_") or member == "__call__":
                found = getattr(public, member)
                python[f"{name}.{member}"] = _arguments(found) if inspect.isfunction(found) else ""
    commands = {
        name: " ".join(
            flag
            for each in command.params
            for flag in each.opts + each.secondary_opts
            if flag.startswith("-")
        )
        for name, command in typer.main.get_command(cli.application()).commands.items()
    }
    return {
        "python": python,
        "commands": commands,
        "knobs": {name: [knob.low, knob.high, knob.default] for name, knob in KNOBS.items()},
        "presets": list(presets.available()),
        "dictionaries": dictionaries.names(),
    }


def _rtsep(*arguments):
    subprocess.run([sys.executable, "-m", "rtsep", *map(str, arguments)], check=True)


def _learn():
    """Leaves `tonight.npz`."""
    for name, stem in zip(("drums.wav", "band.wav"), music(48000, 2, 7.5), strict=True):
        soundfile.write(name, stem.T, 48000)
    _rtsep("learn", "drums.wav", "--band", "band.wav", "-o", "./tonight.toml")


def _perform():
    """Leaves two takes, `rig.toml` and `levels.toml`. Returns what a run with them recorded."""

    def play(*messages):
        bay.plug_midi()
        for message in messages:
            due = bay.frames() + 16000
            wait_for(lambda due=due: bay.frames() > due)
            bay.send(*message)

    server = Server("freeze")
    server.start()
    os.environ.update(server.environment)
    try:
        with patchbay(server) as bay:
            cabling = "--input-device source --output-device sink --output-channels 2"
            flags = f"{cabling} --ceiling-db -20 --midi pads --save-rig --record-midi take.mid"
            running = Live(server, *flags.split(), "--dictionary", "tonight.npz")
            running.expect("running")
            play((0xB0, 20, 100), (0xB0, 24, 20), (0xC0, 1), (0xB0, 20, 40))
            running.expect("preset: drumless")
            running.finish(signal.SIGTERM)
            rigs.path().write_text(rigs.path().read_text() + LEARNED)
            shutil.copy(rigs.path(), "rig.toml")

            running = Live(server, "--record-midi", "levels.mid", "--dictionary", "tonight.npz")
            running.expect("running")
            bypass, mute = (0x90, 37, 127), (0x90, 36, 127)
            play((0xB0, 7, 40), bypass, (0xB0, 20, 90), bypass, mute, (0xB0, 25, 50))
            running.expect("cymbals_db -")
            running.finish(signal.SIGTERM)
            levels = rigs.path().with_name("levels.toml").read_text()
            Path("levels.toml").write_text(levels.replace(str(storage.SHIPPED), SHIPPED))
            assert Live(server, *RIG_RUN, "--record", "rig.wav").finish() == 0
    finally:
        server.stop()
    recorded = read("rig.wav")
    return recorded[:, np.flatnonzero(recorded.any(axis=0))[0] :]


def _objects(dry):
    """What programs pickle. `playing` is an engine in the middle of a stream."""
    separator = rtsep.Separator("stage.toml", latency="offline", recall=0.75)
    engine = rtsep.Engine(RATE, 1, dictionary="tonight.npz", latency="studio", kick_db=-9)
    playing = rtsep.Engine(RATE, 1, dictionary="tonight.npz", drums_db=-12)
    playing.process(dry)
    return {
        "separator": separator,
        "chain": rtsep.Chain([pedalboard.Gain(-3), rtsep.Separator(dictionary="tonight.npz")]),
        "engine": engine,
        "playing": playing,
        "stems": rtsep.Stems(np.ones(2), np.zeros(2)),
        "outcome": rtsep.split_files("missing.wav", "stems")[0],
        "error": rtsep.InputError("a message"),
    }


def freeze(folder):
    names = _names()
    drums, band = music(RATE, 1, SECONDS)
    soundfile.write("dry.wav", (drums + band).T, RATE, "PCM_16")
    dry = read("dry.wav")
    shutil.copy(ROOT / "tests/data/0.1.0/stage.toml", "stage.toml")
    _learn()
    heard = {"true_drums": drums, "rig": _perform()}
    heard["preset"] = rtsep.Separator("stage.toml")(dry, RATE)
    for latency in LATENCIES:
        separator = rtsep.Separator(latency=latency, dictionary="tonight.npz")
        heard[f"dictionary_{latency}"] = separator.split(dry, RATE).drums
    _rtsep("render", "dry.wav", "-o", "take.wav", *TAKE_RENDER)
    heard["take"] = read("take.wav")
    _rtsep("render", "dry.wav", "-o", "levels.wav", "--bits", "float", "--automation", "levels.mid")
    heard["levels"] = read("levels.wav")

    objects = _objects(dry)
    objects["chain"][1].drums_db = 6
    Path("objects.pickle.xz").write_bytes(lzma.compress(pickle.dumps(objects), preset=9))
    heard |= {name: objects[name](dry, RATE) for name in ("separator", "chain")}
    heard |= {name: objects[name].process(dry) for name in ("engine", "playing")}

    plugin = rtsep.Separator(**PLUGIN_KNOBS).as_plugin()
    heard["plugin"] = plugin(dry, RATE)
    Path("plugin-state.bin").write_bytes(plugin.raw_state)

    Path("names.json").write_text(json.dumps(names, indent=1) + "\n")
    np.savez_compressed("heard.npz", **heard)
    folder.mkdir()
    kept = "dry.wav heard.npz names.json objects.pickle.xz plugin-state.bin rig.toml stage.toml"
    for name in [*kept.split(), "take.mid", "levels.mid", "levels.toml", "tonight.npz"]:
        shutil.copy(name, folder)
    shutil.copy(storage.SHIPPED / "dictionaries.npz", folder)


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ["RTSEP_HOME"] = str(Path(scratch, "home"))
        freeze(target)
