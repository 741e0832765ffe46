"""The VST3 and the LV2 in a headless Ardour project with an automated fader, beside Separator."""

import os
import shutil
import subprocess
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise, product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import soundfile

import rtsep
from bench.report import table
from bench.songs import Song
from bench.speed import stereo
from rtsep.dsp.knobs import KNOBS
from rtsep.errors import InputError
from rtsep.metrics import sdr_db
from rtsep.plugin import bundle, header, targets
from rtsep.plugin.formats import LV2, VST3, Format
from rtsep.store import dictionaries

RATE = 48000
FADER = ((0, 6.0), (RATE, -12.0), (2 * RATE, -60.0))
"""The frames at which the drums' fader steps, and to where."""
SHARPNESS = 1.5
"""Not automated, so it lives only in the saved state."""

_CREATE = """
local session = create_session(folder, "project", rate)
local tracks = session:new_audio_track(2, 2, nil, 1, "song", 1, ARDOUR.TrackMode.Normal, true)
local track = tracks:front()
track:set_strict_io(true)
ARDOUR.LuaAPI.list_plugins()
local plugin = ARDOUR.LuaAPI.new_plugin(session, plugin_id, plugin_type, "")
assert(not plugin:isnil())
track:add_processor_by_index(plugin, 0, nil, true)
ARDOUR.LuaAPI.set_processor_param(plugin, sharpness_id, sharpness)
ARDOUR.LuaAPI.usleep(300000)
"""
_REOPEN = 'local session = load_session(folder, "project")\n'
_SAVE = """
session:save_state("", false, false, false, false, false)
close_session()
"""
_UNPRIVILEGED = ["nice", "prlimit", "--rtprio=0"]
"""With real-time rights, an export would starve all else on its core."""
if os.geteuid() == 0:
    _UNPRIVILEGED += ["setpriv", "--bounding-set", "-sys_nice", "--inh-caps", "-sys_nice"]
_FIRST_LV2_KNOB = 9
_ROUNDING_DB = 100
_TICKS_A_SECOND = 282240000
_EXPORT_BLOCK = 2048


class Project:
    """One track, with a song on it and the plugin. Ardour's own settings go in the same folder."""

    def __init__(self, home: Path, audio: np.ndarray, latency: str, kind: Format) -> None:
        programs = sorted(Path(shutil.which("ardour") or ".").parent.glob("ardour*-lua"))
        if not programs:
            raise InputError("this needs Ardour, with its command-line tools.")
        self._ardour, self._home = programs[-1].name.removesuffix("-lua"), home
        self._folder, self._frames = home / "project", audio.shape[1]
        target, knobs = targets.named(None), {name: knob.default for name, knob in KNOBS.items()}
        built = bundle.build(
            "rtsep", dictionaries.load("universal"), latency, knobs, target, None, kind
        )
        self._kind = kind
        libraries = Path("/usr/lib", self._ardour)
        places = {"HOME": home, "XDG_CACHE_HOME": home, "XDG_CONFIG_HOME": home}
        places |= {"LD_LIBRARY_PATH": libraries, "LV2_PATH": home / ".lv2"}
        self._environment = os.environ | {name: str(path) for name, path in places.items()}
        installed = bundle.install(built, target, home / f".{kind.name}")
        # Ardour trusts a scan only if it is at least a second newer than the plugin.
        os.utime(bundle.binary(installed, target), (1e9, 1e9))
        if kind is VST3:
            self._run(libraries / "ardour-vst3-scanner", installed)
        self._lua(_CREATE)
        self._arrange(audio)

    def export(self) -> np.ndarray:
        """Ardour 7.3's tool at times crashes, hangs or spoils its file, even with no plugin."""
        made = self._home / "export.wav"
        flags = ("-b", "float", "-s", RATE, "-o", made)
        for _ in range(5):
            made.unlink(missing_ok=True)
            with suppress(InputError, subprocess.TimeoutExpired):
                self._run(f"{self._ardour}-export", *flags, self._folder, "project")
            if made.exists() and soundfile.info(made).frames == self._frames:
                audio = np.asarray(soundfile.read(made, dtype="float32")[0].T)
                if not _is_spoiled(audio):
                    return audio
        raise InputError("Ardour did not make a whole export in five tries.")

    def reopen_and_save(self) -> None:
        self._lua(_REOPEN)

    def _run(self, *command: Any) -> None:
        done = subprocess.run(
            [*_UNPRIVILEGED, *map(str, command)],
            env=self._environment,
            capture_output=True,
            timeout=30,
        )
        if done.returncode:
            raise InputError(f"{command[0]} failed: {(done.stdout + done.stderr).decode()[-2000:]}")

    def _lua(self, script: str) -> None:
        number = [*KNOBS].index("sharpness") + (self._kind is LV2)  # Its latency comes first.
        opening = (
            f"local folder, rate = [[{self._folder}]], {RATE}\n"
            f"local sharpness_id, sharpness = {number}, {SHARPNESS}\n"
            f"local plugin_type = ARDOUR.PluginType.{self._kind.name.upper()}\n"
            f"local plugin_id = '{'rtsep' if self._kind is VST3 else header.lv2_uri('rtsep', 2)}'\n"
            'AudioEngine:set_backend("None (Dummy)", "", "")\n'
        )
        (self._home / "script.lua").write_text(opening + script + _SAVE)
        self._run(f"{self._ardour}-lua", self._home / "script.lua")

    def _arrange(self, audio: np.ndarray) -> None:
        """Only Ardour's editor can import, so the song and the fader go into the saved project."""

        def time(frames: int) -> str:
            return f"a{frames * _TICKS_A_SECOND // RATE}"

        def add(parent: str, tag: str, values: dict[str, str]) -> None:
            ElementTree.SubElement(next(project.iterfind(parent)), tag, values)

        soundfile.write(self._home / "song.wav", audio.T, RATE, "FLOAT")
        project, length = ElementTree.parse(self._folder / "project.ardour"), time(audio.shape[1])
        region = {"name": "song", "id": "9010", "type": "audio", "channels": "2", "start": "a0"}
        region |= {"length": f"{length}@a0", "fade-in-active": "0", "fade-out-active": "0"}
        for channel in "01":
            source = {"name": str(self._home / "song.wav"), "type": "audio", "flags": ""}
            add(
                "Sources",
                "Source",
                source | {"id": f"900{channel}", "channel": channel, "origin": source["name"]},
            )
            region |= {f"{kind}source-{channel}": f"900{channel}" for kind in ("", "master-")}
        add("Playlists/Playlist", "Region", region)
        span = {"id": "9020", "name": "session", "start": "a0", "end": length}
        add("Locations", "Location", span | {"flags": "IsSessionRange", "locked": "0"})
        port = 0 if self._kind is VST3 else _FIRST_LV2_KNOB
        fader = next(project.iterfind(f".//AutomationList[@automation-id='parameter-{port}']"))
        fader.attrib |= {
            "state": "Play",
            "time-domain": "AudioTime",
            "interpolation-style": "Linear",
        }
        events = ElementTree.SubElement(fader, "events")
        holds = [(frame - 1, db) for (_, db), (frame, _) in pairwise(FADER)]
        events.text = "".join(f"{time(frame)} {db}\n" for frame, db in sorted([*FADER, *holds]))
        project.write(self._folder / "project.ardour")


def _is_spoiled(audio: np.ndarray) -> bool:
    """Whether Ardour has put one stray value, which may be NaN, at the start of a channel's blocks.

    audio: (channels, frames).
    """
    starts = audio[:, _EXPORT_BLOCK::_EXPORT_BLOCK]
    return any(np.unique(channel).size == 1 for channel in starts)


def expected(audio: np.ndarray, latency: str, silence: int) -> np.ndarray:
    """From a Separator that first hears `silence`. The fader is timed where sound comes out."""
    separator = rtsep.Separator(latency=latency, sharpness=SHARPNESS)
    delay = rtsep.Engine(RATE, latency=latency).latency_samples
    moves = [silence + frame + delay for frame, _ in FADER[1:]]
    chunks, pieces = np.split(np.pad(audio, [(0, 0), (silence, delay)]), moves, axis=1), []
    for chunk, (_, db) in zip(chunks, FADER, strict=True):
        separator.drums_db = db
        pieces.append(separator(chunk, RATE, reset=False))
    return np.concatenate(pieces, axis=1)[:, silence:]


def compare(home: Path, audio: np.ndarray, latency: str, kind: Format = VST3) -> list[Any]:
    """The silence before the song, the match in dB, and whether later exports are the same."""
    audio = np.pad(audio, [(0, 0), (RATE // 10,) * 2])  # Ardour fades the ends of a region.
    project = Project(home, audio, latency, kind)
    first, second = project.export(), project.export()
    project.reopen_and_save()
    # Ardour rolls before a song, and does not say for how long. A VST3 is told when the export
    # starts. An LV2 is not, and so it also hears the 2 s that Ardour plays for old tails to end.
    delay, least = rtsep.Engine(RATE, latency=latency).latency_samples, 2 * RATE * (kind is LV2)
    match_db, silence = -np.inf, 0
    for length in range(least + -delay % 256, least + 4 * RATE, 256):
        tried = sdr_db(expected(audio, latency, length), first), length
        match_db, silence = max((match_db, silence), tried)
        if match_db > _ROUNDING_DB:
            break
    return [
        silence,
        match_db,
        np.array_equal(first, second),
        np.array_equal(first, project.export()),
    ]


def run(songs: list[Song], _options: Namespace) -> None:
    def rows() -> Iterator[list[Any]]:
        for kind, latency in product((VST3, LV2), ("monitor", "live", "studio")):
            with tempfile.TemporaryDirectory() as home:
                yield [
                    kind.name,
                    latency,
                    *compare(Path(home), stereo(songs, 4) / 4, latency, kind),
                ]

    columns = [
        "format",
        "latency",
        "frames of pre-roll",
        "match, dB",
        "same again",
        "same after reopening",
    ]
    table("Ardour's export beside Separator", columns, rows())
