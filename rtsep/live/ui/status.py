"""What the screen, the plain lines and the remote all show of a running host."""

import sys
import threading
import time
from typing import ClassVar, NamedTuple

import numpy as np

from rtsep.control.controls import Control
from rtsep.dsp.knobs import Knob, Role
from rtsep.live.audio import meters
from rtsep.live.host import Host
from rtsep.live.recorder import timecode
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
    place = player.place
    loop = player.loop
    paths = player.setlist.paths
    rate = host.routing.rate
    length_s = player.setlist.frames.get(place.song, 0) / rate
    at_s = min(place.frame / rate, length_s)
    looping = ""
    loop_s = []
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
    """How long the newest of the running takes is, in whole seconds."""
    return at[:-2] if (at := host.takes.timecode()) else None


def recent_trouble(host: Host) -> list[str]:
    """The newest error or warning, for some seconds."""
    trouble = host.notices.last_trouble
    return [str(trouble)] if trouble and time.monotonic() - trouble.said_at < _TROUBLE_S else []


def value(control: Control) -> str:
    """What is heard, as text."""
    text = control.knob.show(control.heard)
    return (
        f"dim {text}"
        if control.knob.is_gain and control.heard < control.fader and not control.is_muted
        else text
    )


def label(knob: Knob) -> str:
    """For a row of its own. An effect's knob has the plugin's own name for it."""
    return (
        f"{knob.name.rpartition('.')[0]}: {knob.label}" if knob.role is Role.EFFECT else knob.name
    )


def values(host: Host) -> dict[str, str]:
    return {name: value(control) for name, control in host.desk.shown().items()}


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
    parts = {"engine": host.core.latency_samples * ms, "device": 1000 * host.driver.delay_s}
    if host.player:  # Songs are read ahead, and thru passes the engine by.
        del parts["engine"]
    band, thru = (int(insert.delay) * ms for insert in host.shared.inserts)
    if band:
        parts["effects"] = band
    detail = " + ".join(f"{name} {value:.1f}" for name, value in parts.items())
    own = f", thru effects {thru:.1f} ms" if thru else ""
    return f"delay {sum(parts.values()):.1f} ms ({detail}){own}"


def _counts(host: Host) -> dict[str, int]:
    """The callback's counters."""
    shared = host.shared
    return {
        "late_frames": sum(int(insert.late_frames) for insert in shared.inserts),
        "limited_frames": int(shared.limiter.limited_frames),
        "starved_frames": int(shared.playback.starved_frames),
        "xruns": int(shared.meters.xruns),
    }


class Monitor:
    """Reads the callback's counters, and turns their changes into falling meters and alerts."""

    _ALERTS: ClassVar = {
        "late_frames": "effects late, dry stems playing",
        "limited_frames": "at the ceiling",
        "starved_frames": "the file is read too slowly",
    }

    def __init__(self, host: Host) -> None:
        self._host = host
        self._then = time.monotonic()
        self._levels = np.full(len(meters.NAMES), FLOOR_DB)
        self._clipped_at = np.full(len(meters.NAMES), -np.inf)
        self._counts = dict.fromkeys(_counts(host), 0)
        self._raised = dict.fromkeys(self._counts, -np.inf)
        self._lock = threading.Lock()
        self._doubts_input = not host.player

    def read(self) -> Status:
        """For any number of views, from any thread."""
        with self._lock:
            return self._read()

    def _read(self) -> Status:
        host, now = self._host, time.monotonic()
        peaks = 20 * np.log10(np.maximum(host.shared.meters.peaks, 10 ** (FLOOR_DB / 20)))
        self._doubts_input &= not host.shared.meters.peaks[meters.INPUT]
        if self._doubts_input and host.seconds > _SILENT_S:
            self._doubts_input = False
            host.notices.warn(SILENT_INPUT)
        host.shared.meters.peaks = 0
        self._levels = np.maximum(peaks, self._levels - _FALL_DB_PER_S * (now - self._then))
        self._then = now
        self._clipped_at[peaks > _CLIPS_DB] = now
        earlier, self._counts = self._counts, _counts(host)
        for counter, before in earlier.items():
            if self._counts[counter] > before:
                if counter == "xruns" and host.takes.running and now - self._raised[counter] > 10:
                    host.notices.warn(f"an xrun may have left a gap at {recording(host)}.")
                self._raised[counter] = now
        standing = {
            "device lost": host.driver.is_lost,
            "effects failed, dry stems playing": host.effects.is_down,
            "effects too slow, no longer waited for": host.effects.has_stopped_waiting,
            "recording stopped": host.takes.has_stopped,
        }
        alerts = [text for text, holds in standing.items() if holds]
        alerts += [
            text for counter, text in self._ALERTS.items() if now - self._raised[counter] < _ALERT_S
        ]
        levels = dict(zip(meters.NAMES, self._levels.tolist(), strict=True))
        if not host.routing.thru:
            del levels["thru"]
        output = meters.OUTPUT
        self._clipped_at[output] = max(self._clipped_at[output], self._raised["limited_frames"])
        clipping = [
            name
            for name, when in zip(meters.NAMES, self._clipped_at, strict=True)
            if now - when < _ALERT_S
        ]
        return Status(
            levels, float(host.shared.meters.load), self._counts["xruns"], alerts, clipping
        )
