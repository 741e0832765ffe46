"""What the screen, the plain lines and the remote all show of a running host."""

import sys
import threading
import time
from typing import ClassVar, NamedTuple

import numpy as np

from rtsep.live.audio.bridge import METERS
from rtsep.live.host import Host
from rtsep.live.recorder import timecode

FLOOR_DB = -60.0
_FALL_DB_PER_S, _ALERT_S = 30, 2
_SILENT_S = 5
SILENT_INPUT = "the input is wholly silent. Check its cable and --input-channels." + (
    " Allow the terminal to use the microphone, in System Settings > Privacy & Security."
    if sys.platform == "darwin"
    else ""
)


class Status(NamedTuple):
    levels_db: dict[str, float]
    load: float
    xruns: int
    alerts: list[str]


class Playing(NamedTuple):
    name: str
    number: int
    songs: int
    at_s: float
    length_s: float
    time: str
    loop: str
    paused: bool

    @property
    def title(self) -> str:
        return f"{self.number}/{self.songs} {self.name}" if self.songs > 1 else self.name


def playing(host: Host) -> Playing | None:
    if not (player := host.player):
        return None
    place, loop, paths, rate = player.place, player.loop, player.setlist.paths, host.routing.rate
    length_s = player.setlist.frames.get(place.song, 0) / rate
    at_s, looping = min(place.frame / rate, length_s), ""
    if loop and loop.song == place.song:
        looping = (
            f"loop {timecode(loop.start / rate)}-{timecode(loop.end / rate) if loop.end else ''}"
        )
    clock = f"{timecode(at_s)[:-2]} / {timecode(length_s)[:-2]}"
    name = paths[place.song].stem
    return Playing(name, place.song + 1, len(paths), at_s, length_s, clock, looping, player.paused)


def route(host: Host) -> str:
    routing, origins = host.routing, []
    if host.player:
        paths = host.player.setlist.paths
        origins.append(paths[0].name if len(paths) == 1 else f"{len(paths)} songs")
    if routing.source:
        origins.append(routing.source.name)
    return f"{' + '.join(origins)} → {routing.sink.name}, {routing.rate} Hz"


def delay(host: Host) -> str:
    """From the input's socket to the output's, as far as the driver reports it."""
    ms = 1000 / host.routing.rate
    parts = {"engine": host.core.latency_samples * ms, "device": 1000 * host.audio.delay_s}
    if host.player:  # Songs are read ahead, and thru passes the engine by.
        del parts["engine"]
    if effects := int(host.bridge["wanted_delay"]):
        parts["effects"] = effects * ms
    detail = " + ".join(f"{name} {value:.1f}" for name, value in parts.items())
    return f"delay {sum(parts.values()):.1f} ms ({detail})"


class Monitor:
    """Reads the callback's counters, and turns their changes into falling meters and alerts."""

    _ALERTS: ClassVar = {
        "late_frames": "effects late, dry stems playing",
        "limited_frames": "at the ceiling",
        "starved_frames": "the file is read too slowly",
    }

    def __init__(self, host: Host) -> None:
        self._host, self._then = host, time.monotonic()
        self._levels = np.full(len(METERS), FLOOR_DB)
        self._counts = dict.fromkeys([*self._ALERTS, "xruns"], 0)
        self._raised = dict.fromkeys(self._counts, -np.inf)
        self._lock, self._doubts_input = threading.Lock(), not host.player

    def read(self) -> Status:
        """For any number of views, from any thread."""
        with self._lock:
            return self._read()

    def _read(self) -> Status:
        host, now = self._host, time.monotonic()
        peaks = 20 * np.log10(np.maximum(host.bridge["peaks"], 10 ** (FLOOR_DB / 20)))
        self._doubts_input &= not host.bridge["peaks"][METERS.index("input")]
        if self._doubts_input and host.seconds > _SILENT_S:
            self._doubts_input = False
            host.say(f"warning: {SILENT_INPUT}")
        host.bridge["peaks"] = 0
        self._levels = np.maximum(peaks, self._levels - _FALL_DB_PER_S * (now - self._then))
        self._then = now
        for counter, before in self._counts.items():
            self._counts[counter] = int(host.bridge[counter])
            if self._counts[counter] > before:
                if counter == "xruns" and host.takes and now - self._raised[counter] > 10:
                    host.say(f"warning: an xrun may have left a gap at {timecode(host.seconds)}.")
                self._raised[counter] = now
        standing = {
            "device lost": host.device_lost,
            "effects failed, dry stems playing": host.sends.failure,
            "recording stopped": any(take.failed for take in host.takes),
        }
        alerts = [text for text, holds in standing.items() if holds]
        alerts += [
            text for counter, text in self._ALERTS.items() if now - self._raised[counter] < _ALERT_S
        ]
        levels = dict(zip(METERS, self._levels.tolist(), strict=True))
        return Status(levels, float(host.bridge["load"]), self._counts["xruns"], alerts)
