"""What the screen, the plain lines and the remote all show of a running host."""

import sys
import threading
import time
from typing import ClassVar, NamedTuple

import numpy as np

from rtsep.live.audio.bridge import METERS
from rtsep.live.host import Host
from rtsep.live.recorder import AudioTake, timecode
from rtsep.store.storage import readable

FLOOR_DB = -60.0
_FALL_DB_PER_S, _ALERT_S = 30, 2
_SILENT_S, _TROUBLE_S = 5, 8
_CLIPS_DB = -0.01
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
    clipping: list[str]
    """The meters that have just been at full scale or, for the output, at the ceiling."""


class Playing(NamedTuple):
    name: str
    number: int
    songs: int
    at_s: float
    length_s: float
    time: str
    loop: str
    paused: bool
    loop_s: list[float]
    """Those of the loop's ends that are marked."""

    @property
    def title(self) -> str:
        return f"{self.number}/{self.songs} {self.name}" if self.songs > 1 else self.name


def playing(host: Host) -> Playing | None:
    if not (player := host.player):
        return None
    place, loop, paths, rate = player.place, player.loop, player.setlist.paths, host.routing.rate
    length_s = player.setlist.frames.get(place.song, 0) / rate
    at_s, looping, loop_s = min(place.frame / rate, length_s), "", []
    if loop and loop.song == place.song:
        loop_s = [loop.start / rate, *([loop.end / rate] if loop.end else [])]
        start, end = [*(timecode(seconds, 2) for seconds in loop_s), ""][:2]
        looping = f"loop {start}-{end}"
    clock = f"{timecode(at_s)[:-2]} / {timecode(length_s)[:-2]}"
    name = readable(paths[place.song].stem)
    return Playing(
        name, place.song + 1, len(paths), at_s, length_s, clock, looping, player.paused, loop_s
    )


def recording(host: Host) -> str | None:
    """How long the newest of the running takes is."""
    starts = [take.start if isinstance(take, AudioTake) else 0 for take in host.recording]
    return timecode(host.seconds - max(starts) / host.routing.rate)[:-2] if starts else None


def recent_trouble(host: Host) -> list[str]:
    """The newest error or warning, for some seconds."""
    since = time.monotonic() - _TROUBLE_S
    recent = [text for when, text in host.said.copy() if when > since]
    return [text for text in recent if text.startswith(("error:", "warning:"))][-1:]


def route(host: Host) -> str:
    routing, origins = host.routing, []
    if host.player:
        paths = host.player.setlist.paths
        origins.append(readable(paths[0].name) if len(paths) == 1 else f"{len(paths)} songs")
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
        self._clipped_at = np.full(len(METERS), -np.inf)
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
        self._clipped_at[peaks > _CLIPS_DB] = now
        for counter, before in self._counts.items():
            self._counts[counter] = int(host.bridge[counter])
            if self._counts[counter] > before:
                if counter == "xruns" and host.recording and now - self._raised[counter] > 10:
                    host.say(f"warning: an xrun may have left a gap at {recording(host)}.")
                self._raised[counter] = now
        standing = {
            "device lost": host.device_lost,
            "effects failed, dry stems playing": host.sends.failure,
            "recording stopped": any(
                take.failed for take in host.takes[-1 if host.numbered else 0 :]
            ),
        }
        alerts = [text for text, holds in standing.items() if holds]
        alerts += [
            text for counter, text in self._ALERTS.items() if now - self._raised[counter] < _ALERT_S
        ]
        levels = dict(zip(METERS, self._levels.tolist(), strict=True))
        if not host.routing.thru:
            del levels["thru"]
        output = METERS.index("output")
        self._clipped_at[output] = max(self._clipped_at[output], self._raised["limited_frames"])
        clipping = [
            name
            for name, when in zip(METERS, self._clipped_at, strict=True)
            if now - when < _ALERT_S
        ]
        return Status(levels, float(host.bridge["load"]), self._counts["xruns"], alerts, clipping)
