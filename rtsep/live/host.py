"""One live performance: puts the parts together, starts and stops them, and watches the device."""

import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from rtsep.control.desk import Desk, Settings
from rtsep.dsp.base import native
from rtsep.dsp.core import ENGINE
from rtsep.errors import InputError
from rtsep.live.audio import routing
from rtsep.live.audio.bridge import CALLBACK
from rtsep.live.audio.routing import Patch
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.audio.supervisor import Audio, Away, DriverEnded
from rtsep.live.player.playback import AHEAD_S, Playback
from rtsep.live.ports.controller import Controller
from rtsep.live.ports.midi import Ports
from rtsep.live.recorder import BUFFER_S, AudioTake, MidiTake, Take, timecode
from rtsep.live.sends import MAX_DELAY_S, Sends
from rtsep.media.reading import open_audio
from rtsep.store import presets, storage


@dataclass(frozen=True)
class Show:
    """What `rtsep live` was asked for."""

    settings: Settings
    patch: Patch = field(default_factory=Patch)
    play: Path | None = None
    record: Path | None = None
    record_input: Path | None = None
    record_midi: Path | None = None
    overwrite: bool = False
    midi: tuple[str, ...] = ()
    ceiling_db: float = 0.0
    effects_delay_ms: float = 30.0


class Host:
    """A context manager. While it is open, the main thread must call `attend` every so often."""

    def __init__(self, show: Show) -> None:
        self.show = show
        self.notices: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._switches: queue.SimpleQueue[tuple[str | Path, threading.Event]] = queue.SimpleQueue()
        self._check_takes()
        self._source = open_audio(show.play) if show.play else None
        self._scene = show.settings.scene()
        self.routing = routing.resolve(show.patch, self._source)
        rate, inputs, outputs = (
            self.routing.rate,
            len(self.routing.inputs),
            len(self.routing.outputs),
        )
        tapes = dict.fromkeys(("stems", "wet"), (3 * inputs, 1.5 * MAX_DELAY_S * rate))
        if show.play:
            tapes["played"] = (inputs, AHEAD_S * rate)
        if show.record or show.record_input:
            tapes["take"] = (inputs + outputs, BUFFER_S * rate)
        self._memory = Memory(tapes)
        self.bridge = self._memory.bridge
        self.bridge["ceiling"] = 10 ** (show.ceiling_db / 20)
        self.audio = Audio(self._memory, self.routing, show.patch.buffer_ms, self.say)
        self.takes: list[Take] = []
        self.device_lost = False

    def __enter__(self) -> "Host":
        with ExitStack() as stack:
            native.build(ENGINE), native.build(CALLBACK)
            self.audio.launch()
            stack.callback(self.audio.close)
            self._assemble()
            stack.callback(self.controller.ports.close)
            self.controller.ports.find_backends()
            self.controller.ports.scan(strict=True)
            self.audio.opened(None)
            # A busy Python thread would otherwise hold up MIDI and effects for 5 ms at a time.
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(0.0003)
            last_to_stop = stack.enter_context(ExitStack())
            for feeder in (self.sends, self.playback):
                if feeder:
                    self._spawn(stack, feeder.run)
            stack.callback(self.audio.finish)
            self.audio.start()
            # No file is made or replaced until there is sound, which waits on the tape.
            self._open_takes()
            for take in self.takes:
                self._spawn(last_to_stop, take.run)
            self._spawn(stack, self.controller.run)
            self._spawn(stack, self._watch)
            self._stack = stack.pop_all()
        return self

    def _assemble(self) -> None:
        show, memory, (_, _, rate, inputs, _) = self.show, self._memory, self.routing
        self.engine = show.settings.core(rate, len(inputs))
        self.engine.move_to(memory.state)
        self.desk = Desk(self.engine, self._scene)
        self.sends = Sends(memory, self.engine, show.effects_delay_ms, self.say)
        self.sends.begin(self.sends.load(self._scene.effects.boards))
        self.playback = Playback(memory, self._source, inputs, rate) if self._source else None
        for name in self.desk.programs:  # Better found now than in the middle of the set.
            try:
                presets.load(name)
            except InputError as error:
                self.say(f"warning: in the programs, {error}")
        ports = Ports([*show.midi, *self._scene.preset.midi.ports], self.say)
        self.controller = Controller(self.desk, ports, self._heard_s, self.switch, self.say)

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def say(self, text: str) -> None:
        self.notices.put(text)

    @property
    def seconds(self) -> float:
        return int(self.bridge["clock"]) / self.routing.rate

    @property
    def finished(self) -> bool:
        """Whether the file that replaces the input has been heard to its end."""
        end = self._end()
        return end is not None and int(self.bridge["clock"]) >= end

    def switch(self, preset: str | Path) -> threading.Event:
        """Ask for another preset, from any thread. The event is set once that is dealt with."""
        done = threading.Event()
        self._switches.put((preset, done))
        return done

    def attend(self) -> None:
        """Load the presets that were asked for. Plugins insist on the main thread for that."""
        while not self._switches.empty():
            name, done = self._switches.get()
            try:
                scene = self.show.settings.scene(name)
                loaded = self.sends.load(scene.effects.boards)
            except InputError as error:
                self.say(f'error: {error} "{self.desk.scene.preset.name}" plays on.')
            else:
                self.controller.switch(scene)
                self.sends.switch(loaded)
                kept = scene.preset.latency not in (None, self.engine.latency)
                self.say(
                    f"preset: {scene.preset.name}"
                    + kept * f", at the running latency ({self.engine.latency})"
                )
            done.set()

    def _heard_s(self) -> float:
        """Where in the input the output now is, which is where a move takes effect."""
        return max(int(self.bridge["clock"]) - self.engine.latency_samples, 0) / self.routing.rate

    def _end(self) -> int | None:
        if not self.playback or self.playback.frames is None:
            return None
        delay = self.engine.latency_samples + int(self.bridge["delay"])
        return self.playback.frames + int(self.bridge["starved_frames"]) + delay

    def _check_takes(self) -> None:
        show, used = self.show, {storage.identity(self.show.play)} if self.show.play else set()
        takes = [(show.record, ".wav"), (show.record_input, ".wav"), (show.record_midi, ".mid")]
        paths = [path for path, _ in takes if path]
        if len({*map(storage.identity, paths)}) < len(paths):
            raise InputError("each recording needs a file of its own.")
        for path, suffix in takes:
            if path:
                if path.suffix.lower() not in (suffix, ".midi" if suffix == ".mid" else suffix):
                    raise InputError(
                        f"{path}: this is a {suffix} file. Name it {path.stem}{suffix}."
                    )
                storage.check_output(path, used, overwrite=show.overwrite)
                storage.check_writable(path)

    def _open_takes(self) -> None:
        show, rate = self.show, self.routing.rate
        inputs, rows = (
            len(self.routing.inputs),
            len(self.routing.inputs) + len(self.routing.outputs),
        )
        if show.record or show.record_input:
            tape = self._memory.tape("take")
            for path, own in (
                (show.record, slice(inputs, rows)),
                (show.record_input, slice(0, inputs)),
            ):
                if path:
                    self.takes.append(AudioTake(path, tape, own, rate, self._end, self.say))
        if show.record_midi:
            self.takes.append(take := MidiTake(show.record_midi, self.say))
            self.controller.record_to(take)

    def _spawn(self, stack: ExitStack, work: Callable[[threading.Event], None]) -> None:
        stop = threading.Event()
        thread = threading.Thread(target=work, args=(stop,), daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)

    def _watch(self, stop: threading.Event) -> None:
        while not stop.wait(0.1):
            if not self.audio.running():
                with self.controller.ports_lock:
                    self._recover(stop)

    def _recover(self, stop: threading.Event) -> None:
        """libjack frees a dead server's clients when a new one connects, so MIDI's close first."""
        self.device_lost, since, complaint = True, time.monotonic(), ""
        gap = f" The recording has a gap at {timecode(self.seconds)}." * bool(self.takes)
        name = self.routing.sink.name
        self.say(f'error: the audio device "{name}" is gone. Waiting for it, with the knobs kept.')
        self.controller.ports.close()
        self.audio.close()
        self.audio.launch()
        while not stop.is_set():
            try:
                if self.audio.opened(0.1):
                    self.audio.start()
                    self.say(f"the device is back after {time.monotonic() - since:.1f} s.{gap}")
                    self.controller.ports.find_backends()
                    self.device_lost = False
                    return
            except DriverEnded:
                self.audio.close()
                self.audio.launch()
            except Away:
                pass
            except InputError as error:
                if complaint != (complaint := str(error).partition(". ")[0]):
                    self.say(f"error: the device is back, but {complaint}. Set it as it was.")
