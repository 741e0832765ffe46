"""Checks a machine before a show. Each finding that is not good says what to do."""

import importlib
import shutil
import socket
import sys
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rtsep.dsp.base import native
from rtsep.dsp.core import ENGINE
from rtsep.dsp.knobs import SILENCE_DB, VOLUME
from rtsep.effects import checking, library
from rtsep.errors import InputError
from rtsep.live import names, network, priority
from rtsep.live.audio import devices, meters
from rtsep.live.audio.shared import CALLBACK
from rtsep.live.host import Host
from rtsep.live.options import Options
from rtsep.live.ports import backends
from rtsep.live.recorder import timecode
from rtsep.live.ui import status
from rtsep.offline.compiled import KERNELS
from rtsep.store import presets, storage

_LEAST_HEADROOM = 0.3
_STEREO_HOUR_BYTES = 3600 * 48000 * 2 * 4


class Finding(NamedTuple):
    topic: str
    good: bool
    text: str


def examine(
    options: Options, ports: Mapping[str, Callable[[], socket.socket]], seconds: float
) -> Iterator[Finding]:
    """ports: the way to open each that is wanted, by its flag."""
    yield from _libraries()
    yield _priority()
    yield _cache()
    yield from _presets(options)
    yield from _midi(options)
    yield from (_port(name, listen) for name, listen in ports.items())
    songs = yield from _songs(options)
    yield from _disk(options, songs)
    if options.play and not songs:
        return
    try:
        yield from _run(options, seconds)
    except InputError as error:
        yield Finding("devices", False, str(error))


def _libraries() -> Iterator[Finding]:
    try:
        found = [devices.portaudio().get_portaudio_version()[1].partition(",")[0]]
        library.pedalboard()
        for name in ("pedalboard", "soundfile", "soxr", "av"):
            importlib.import_module(name)
            found.append(name)
    except InputError as error:
        yield Finding("libraries", False, str(error))
    except (ImportError, OSError) as error:
        yield Finding("libraries", False, f"{error}. Run: pip install --force-reinstall {name}")
    else:
        yield Finding("libraries", True, ", ".join(found))


def _priority() -> Finding:
    if sys.platform != "linux":
        return Finding("priority", True, "the system's own audio threads have it")
    if not priority.is_allowed():
        return Finding("priority", False, f"no real-time priority. {priority.HOW}")
    return Finding("priority", True, "real-time priority is allowed")


def _cache() -> Finding:
    modules = ENGINE, CALLBACK, KERNELS
    native.build_together(*modules)
    if all(map(native.on_disk, modules)):
        return Finding("cache", True, "warm, so nothing will be compiled at the start")
    how = "Set NUMBA_CACHE_DIR to a folder that you can write."
    return Finding("cache", False, f"it cannot be kept, so every start compiles. {how}")


def _presets(options: Options) -> Iterator[Finding]:
    """The first, and all in its set list, each with its dictionary and its plugins loaded."""
    settings, good = options.settings, []
    for name in dict.fromkeys([settings.preset.path, *presets.programs_of(settings.preset)]):
        try:
            preset = settings.read(name, (*presets.PLACES, presets.THRU)).preset
            checking.check(preset, settings.allow_plugins)
            good.append(preset)
        except InputError as error:
            yield Finding("presets", False, str(error))
    if good:
        yield Finding("presets", True, f"{names.quoted([*{each.name: 0 for each in good}])} load")
    if any(each.effects for each in good):
        delay = priority.effects_delay(options.effects_delay_ms)
        yield Finding(
            "effects", True, delay.why or f"they add {delay.ms:g} ms to their own latency"
        )


def _midi(options: Options) -> Iterator[Finding]:
    ports, trouble = backends.listed()
    wanted = {
        "inputs": [*options.midi, *options.settings.preset.midi.ports],
        "outputs": options.midi_out,
    }
    if trouble:
        how = "Start JACK, or load ALSA's sequencer: sudo modprobe snd-seq"
        yield Finding("MIDI", False, f"{trouble}." + (f" {how}" if "running" in trouble else ""))
        return
    for way, name in ((way, name) for way, given in wanted.items() for name in given):
        present = [port for port, _ in ports[way]]
        try:
            index = names.match(name, present, "MIDI port", numbered=sys.platform == "win32")
        except InputError as error:
            yield Finding("MIDI", False, f"{error} Give more of its name.")
            continue
        if index is None:
            yield Finding(
                "MIDI", False, f'"{name}" is not there. Plug it in, or see: rtsep devices'
            )
        else:
            yield Finding("MIDI", True, f'"{present[index]}" is plugged in')
    if not any(wanted.values()):
        yield Finding("MIDI", True, f"inputs: {names.quoted([p for p, _ in ports['inputs']]) or 0}")


def _port(name: str, listen: Callable[[], socket.socket]) -> Finding:
    try:
        with listen() as listening:
            if network.is_cut_off(listening):
                return Finding(name, False, "this machine is on no network. Connect it to one.")
            return Finding(
                name, True, f"can listen on {' and '.join(network.addresses(listening))}"
            )
    except InputError as error:
        return Finding(name, False, str(error))


def _songs(options: Options) -> Generator[Finding, None, list[Path]]:
    """Each is decoded to its end, as damage may lie anywhere. Returns those that play."""
    if not options.play:
        return []
    from rtsep.live.player import playlists
    from rtsep.media.reading import open_audio

    troubles: list[str] = []
    paths = []
    good = []
    seconds = 0.0
    try:
        paths = playlists.songs(storage.paths(options.play), troubles.append)
    except InputError as error:
        troubles.append(str(error))
    for path in paths:
        try:
            source = open_audio(path)
            seconds += sum(block.shape[1] for block in source.blocks()) / source.rate
            good.append(path)
        except InputError as error:
            troubles.append(str(error))
    yield from (Finding("songs", False, text) for text in troubles)
    if good:
        yield Finding("songs", True, f"{len(good)} can be played, {timecode(seconds)[:-2]} in all")
    return good


def _disk(options: Options, songs: list[Path]) -> Iterator[Finding]:
    try:
        options.recordings.check(songs)
    except InputError as error:
        yield Finding("disk", False, str(error))
        return
    for path in filter(None, options.recordings[:3]):
        nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
        hours = shutil.disk_usage(nearest).free / _STEREO_HOUR_BYTES
        text = f"{path} has room for {hours:.1f} hours of stereo at 48 kHz"
        yield Finding("disk", hours >= 1, text if hours >= 1 else f"{text}. Free some space.")


def _run(options: Options, seconds: float) -> Iterator[Finding]:
    """With the volume at silence, and a ceiling of zero against whatever else might move it."""
    silent = replace(options.settings, knobs=options.settings.knobs | {VOLUME: SILENCE_DB})
    quiet = replace(
        options, settings=silent, thru_db=SILENCE_DB, midi=(), midi_out=(), ceiling_db=-300
    )
    host = Host(replace(quiet, record=None, record_input=None, record_midi=None, record_thru=False))
    with host:
        time.sleep(0.5)  # Joining a running server is itself worth an xrun.
        late_before = _late_frames(host)
        xruns = int(host.shared.meters.xruns)
        load = 0.0
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            time.sleep(0.05)
            load = max(load, float(host.shared.meters.load))
        xruns = int(host.shared.meters.xruns) - xruns
        peak = host.shared.meters.peaks[meters.THRU if options.play else meters.INPUT]
        late = host.effects.is_down or _late_frames(host) > late_before
    yield Finding("devices", True, f"{status.route(host)}, {status.delay(host)}")
    if host.routing.source:
        yield Finding("input", bool(peak), "there is a signal" if peak else status.SILENT_INPUT)
    good = not xruns and 1 - load > _LEAST_HEADROOM
    text = f"{1 - load:.0%} headroom and {xruns} xruns in {seconds:g} s"
    how = "Double the buffer, close other programs, and turn power saving off."
    yield Finding("run", good, text if good else f"{text}. {how}")
    if late:
        yield Finding("effects", False, "they ran late. Raise --effects-delay-ms, or use fewer.")


def _late_frames(host: Host) -> int:
    return sum(int(insert.late_frames) for insert in host.shared.inserts)
