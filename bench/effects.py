"""Plugins on stage, under a JACK server with no sound card. It needs Linux and zam-plugins."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil

from bench import habits, rig, soak
from bench.report import table
from bench.rig import RATE, Server, patchbay, wait_for
from bench.songs import Song
from rtsep.control.settings import Settings
from rtsep.dsp.faders import Faders
from rtsep.effects.rack import Rack
from rtsep.live.audio import devices
from rtsep.live.audio.routing import Patch
from rtsep.live.host import Host
from rtsep.live.options import Options

_CHAIN = """
[[effects.drums]]
plugin = "ZamCompX2"
[[effects.harmonic]]
effect = "Reverb"
wet_level = 0.05
[[effects.output]]
effect = "Limiter"
threshold_db = 0
"""
_SWITCHABLE = """
[[effects.output]]
plugin = "Habits"
gain_db = {}
[[midi.map]]
knob = "habits.gain_db"
cc = 1
range = [-20, 0]
[midi]
programs = ["0.toml", "1.toml"]
"""
_TONE = np.tile(0.1 * np.sin(2 * np.pi * np.arange(48) / 48), (2, 1000 * 60))
_TRIES, _CHANGES, _CRASHES = 40, 500, 50


def run(_songs: list[Song], options: Namespace) -> None:
    table("An empty rack", ["frames", "µs a call"], [[128, _empty_rack_microseconds()]])
    with tempfile.TemporaryDirectory() as name, mock.patch.dict(os.environ, VST3_PATH=name):
        folder = Path(name)
        habits.build(folder)
        (folder / "chain.toml").write_text(_CHAIN)
        for number, gain_db in enumerate((0, -20)):
            (folder / f"{number}.toml").write_text(_CHAIN + _SWITCHABLE.format(gain_db))
        table(
            "Delay that effects add", ["period", "frames"], (_delay(folder, n) for n in (128, 256))
        )
        header = ["load", "periods", "missed", "xruns", "a pass-through's", "median wait, %", "99%"]
        rows = (_misses(folder, options.soak, busy) for busy in (False, True))
        table(f"{options.soak:g} minutes at 128 frames", header, rows)
        with _show(folder / "0.toml") as (host, bay):
            table("To half of the change", ["from", "median, ms", "worst"], _answers(host, bay))
            table("Memory of all its processes", ["after", "PSS in MB"], _memory(host))


def _empty_rack_microseconds() -> float:
    rack = Rack(Faders(Settings.of("live").core(RATE, 2).knobs, RATE), {})
    tracks = np.zeros((3, 2, 128), np.float32)
    return 1e3 * float(np.median(timeit.repeat(lambda: rack(tracks), number=1000, repeat=21)))


@contextmanager
def server_of(name: str, period: int) -> Iterator[Server]:
    server = Server(name)
    with mock.patch.object(rig, "PERIOD", period):
        server.start()
    try:
        yield server
    finally:
        server.stop()


@contextmanager
def _show(preset: Path | str, period: int = 128) -> Iterator[tuple[Host, Any]]:
    with (
        server_of("effects", period) as server,
        mock.patch.dict(os.environ, server.environment),
        patchbay(server) as bay,
    ):
        devices.release()
        settings = Settings.of("live", preset, allow_plugins=["ZamCompX2", "Habits"])
        with Host(Options(settings, Patch("source", "sink"))) as host:
            time.sleep(1)
            yield host, bay
        devices.release()


def _delay(folder: Path, period: int) -> list[int]:
    """An impulse at a period's start comes out at a known frame of one, less the engine's delay."""
    with _show(folder / "chain.toml", period) as (host, bay):
        bay.send(0xFE)
        bay.play(np.pad(np.full((2, 1), 0.5), [(0, 0), (0, RATE // 2)]))
        wait_for(bay.played)
        into_period = (int(np.abs(bay.heard()[0]).argmax()) - host.core.latency_samples) % period
        return [period, into_period + int(host.shared.inserts[0].delay) // period * period]


def _misses(folder: Path, minutes: float, is_busy: bool) -> list[Any]:
    """Nothing but `system` plays on either server."""
    with ExitStack() as stack:
        bare = stack.enter_context(soak.pass_through(stack.enter_context(server_of("bare", 128))))
        stack.enter_context(
            mock.patch.dict(os.environ, stack.enter_context(server_of("own", 128)).environment)
        )
        devices.release()
        stack.callback(devices.release)
        song = folder / "noise.wav"
        _write_noise(song)
        settings = Settings.of("live", folder / "chain.toml", "live", allow_plugins=["ZamCompX2"])
        host = stack.enter_context(Host(Options(settings, play=[song] * int(2 * minutes + 2))))
        for _ in range((os.cpu_count() or 1) * is_busy):
            spinning = subprocess.Popen([sys.executable, "-c", "while True: pass"])
            stack.callback(spinning.wait)
            stack.callback(spinning.kill)

        def counts() -> np.ndarray:
            shared = host.shared
            return np.array(
                [shared.clock // 128, shared.workers.missed, shared.meters.xruns, bare()]
            )

        time.sleep(2)
        before, waits, until = counts(), [], time.monotonic() + 60 * minutes
        while time.monotonic() < until:
            time.sleep(0.05)
            waits.append(100 * host.shared.workers.waited_s * RATE / 128)
        load = "both cores busy" if is_busy else "idle"
        return [load, *(counts() - before).tolist(), *np.percentile(waits, [50, 99]).tolist()]


def _write_noise(path: Path) -> None:
    import soundfile

    soundfile.write(path, 0.05 * np.random.default_rng(0).standard_normal((45 * RATE, 2)), RATE)


def _answers(host: Host, bay: Any) -> Iterator[list[Any]]:
    bay.plug_midi()
    for name, messages in (
        ("a CC", ([0xB0, 1, 0], [0xB0, 1, 127])),
        ("a program", ([0xC0, 1], [0xC0, 0])),
    ):
        bay.play(_TONE)
        for number in range(_TRIES):
            time.sleep(0.2)
            bay.send(*messages[number % 2])
        time.sleep(0.2)
        heard = bay.heard()[0]
        times = [_half_way_ms(heard[at:][: RATE // 10]) for at in bay.sent_at()[-_TRIES:]]
        yield [name, float(np.median(times)), max(times)]
    bay.play(_TONE)
    time.sleep(0.2)
    first, times = bay.frames(), [_crash(host) for _ in range(10)]
    yield ["a crash to the effects in full", float(np.median(times)), max(times)]
    levels = _envelope(bay.heard()[0, first:])
    yield [
        "the lowest level meanwhile, in dB",
        "",
        float(20 * np.log10(levels.min() / np.median(levels))),
    ]


def _envelope(heard: np.ndarray) -> np.ndarray:
    """For each cycle of the tone, which is a millisecond."""
    return np.asarray(np.abs(heard[: heard.size // 48 * 48]).reshape(-1, 48).max(axis=1))


def _half_way_ms(heard: np.ndarray) -> float:
    levels = _envelope(heard)
    return float(np.argmax(np.abs(levels - levels[0]) > abs(levels[-1] - levels[0]) / 2) + 1)


def _crash(host: Host) -> float:
    """Returns the milliseconds until none of the dry sound is heard."""
    pool, insert = host.effects.pool, host.shared.inserts[0]
    wait_for(lambda: sum(len(each.racks) == 2 for each in pool.workers) == 2)
    cue, began = host.shared.workers.last_cue, time.monotonic()
    playing = max(pool.workers, key=lambda each: each.last_cue)
    with mock.patch("rtsep.live.effects.client._MOST_FAILURES", 999):
        playing.child.process.kill()
        wait_for(lambda: host.shared.workers.cued > cue and insert.stand_in_gain == 0)
    return 1000 * (time.monotonic() - began)


def _memory(host: Host) -> Iterator[list[Any]]:
    def megabytes() -> float:
        pool = host.effects.pool
        wait_for(lambda: [len(each.racks) for each in pool.workers] == [2, 2])
        everyone = [psutil.Process(), *psutil.Process().children()]
        own = [each for each in everyone if each.pid in pids()]
        return float(sum(each.memory_full_info().pss for each in own) / 1e6)

    def pids() -> set[int | None]:
        return {os.getpid(), *(each.child.process.pid for each in host.effects.pool.workers)}

    yield ["the start", megabytes()]
    for half in (1, 2):
        for number in range(_CHANGES // 2):
            host.programs.switch(host.midi.programs[number % 2]).wait()
            time.sleep(0.02)
            if number % (_CHANGES // _CRASHES) == 0:
                _crash(host)
        yield [f"{half * _CHANGES // 2} changes and {half * _CRASHES // 2} crashes", megabytes()]
