"""One live performance: puts the parts together, starts and stops them, and watches the device."""

import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from rtsep.control.desk import Desk
from rtsep.control.settings import Settings
from rtsep.dsp.constants import OFFLINE
from rtsep.dsp.knobs import SILENCE_DB
from rtsep.engine import streaming_latency
from rtsep.errors import InputError, own_fault
from rtsep.live import levels
from rtsep.live.audio import devices, routing
from rtsep.live.audio.routing import Patch, Routing
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.audio.supervisor import Audio, Away, DriverEnded
from rtsep.live.moves import Moves
from rtsep.live.player.practice import AHEAD_S, Practice
from rtsep.live.ports.controller import Controller
from rtsep.live.ports.midi import Ports
from rtsep.live.recorder import BUFFER_S, AudioTake, MidiTake, Take, timecode
from rtsep.live.sends import MAX_DELAY_S, Sends
from rtsep.live.takes import NumberedTakes, Recordings
from rtsep.store import presets, storage
from rtsep.store.bindings import PLAYER_COMMANDS, Binding
from rtsep.store.rigs import Levels

if TYPE_CHECKING:
    from rtsep.live.player.player import Player


@dataclass(frozen=True)
class Show:
    """What `rtsep live` was asked for."""

    settings: Settings
    patch: Patch = field(default_factory=Patch)
    play: Path | Sequence[Path] = ()
    practice: Practice = field(default_factory=Practice)
    record: Path | None = None
    record_input: Path | None = None
    record_midi: Path | None = None
    overwrite: bool = False
    midi: Sequence[str] = ()
    midi_out: Sequence[str] = ()
    controls: Sequence[Binding] = ()
    ceiling_db: float = 0.0
    effects_delay_ms: float = 30.0
    levels: Levels | None = None
    """Where the last run left them."""

    @property
    def recordings(self) -> Recordings:
        return Recordings(self.record, self.record_input, self.record_midi)


class Host:
    """A context manager. While it is open, the main thread must call `attend` every so often."""

    def __init__(self, show: Show, wait: Callable[[str], None] | None = None) -> None:
        """With `wait`, a device that is not there is waited for, and that is told why."""
        self.show, self._settings = show, show.settings
        self.notices: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.said: deque[tuple[float, str]] = deque(maxlen=20)
        """The newest of those, each with its time, for the views that do not take them."""
        self._switches: queue.SimpleQueue[tuple[str | Path, threading.Event]] = queue.SimpleQueue()
        self._setlist = None
        if show.play:
            from rtsep.live.player.setlist import Setlist  # FFmpeg is slow to load.

            self._setlist = Setlist(storage.paths(show.play), self.say)
            if not show.settings.latency_was_named:
                self._settings = replace(show.settings, latency=OFFLINE)
        else:
            streaming_latency(show.settings.latency, "a live input")
        self.latency = self._settings.latency
        if self.latency == OFFLINE:  # The player adds the rest.
            self._settings = replace(show.settings, latency="studio")
        show.recordings.check(
            self._setlist.paths if self._setlist else (), overwrite=show.overwrite
        )
        self._scene = self._settings.scene()
        self.routing, self._wait = self._route(wait), wait
        rate, channels = self.routing.rate, len(self.routing.inputs)
        tapes = dict.fromkeys(("stems", "wet"), (3 * channels, 1.5 * MAX_DELAY_S * rate))
        if show.play:
            tapes["played"] = (4 * channels, AHEAD_S * rate)
        if show.record or show.record_input:
            tapes["take"] = (channels + len(self.routing.outputs), BUFFER_S * rate)
        self._memory = Memory(tapes)
        self.bridge = self._memory.bridge
        self.bridge["ceiling"] = 10 ** (show.ceiling_db / 20)
        self.audio = Audio(self._memory, self.routing, self.say)
        self.player: Player | None = None
        self.takes: list[Take] = []
        self._whole_takes: list[Take] = []
        self.numbered: NumberedTakes | None = None
        self.device_lost = self.rig_was_used = False
        self.failed = False
        """Whether one of its threads has ended with an error."""

    def _route(self, wait: Callable[[str], None] | None) -> Routing:
        said, played = False, self._setlist.played if self._setlist else None
        while True:
            try:
                return routing.resolve(self.show.patch, played)
            except devices.Missing as error:
                if not wait:
                    raise
                if not said:
                    wait(f"waiting: {error}")
            said = True
            devices.release()
            time.sleep(0.5)

    def __enter__(self) -> "Host":
        with ExitStack() as stack:
            self.audio.launch()
            stack.callback(self.audio.close)
            self._assemble()
            # A busy Python thread would otherwise hold up MIDI and effects for 5 ms at a time.
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(0.0003)
            self._open()
            last_to_stop = stack.enter_context(ExitStack())
            self.spawn(stack, self.controller.run)
            self.controller.opened.result()
            self.spawn(stack, self.sends.run)
            if self.player:
                self.spawn(stack, self.player.run)
            stack.callback(self.audio.finish)
            self._start()
            # No file is made or replaced until there is sound, which waits on the tape.
            self._open_takes()
            self.takes += self._whole_takes
            for take in self._whole_takes:
                self.spawn(last_to_stop, take.run)
            if self.numbered:
                self.spawn(last_to_stop, partial(self.numbered.run, spawn=self.spawn))
                self.say("not recording yet: the key t, a pedal or the phone starts a take")
            self.spawn(stack, self._watch)
            if self.player and self.player.corrections:
                self.spawn(stack, self.player.corrections.run, wait=False)
            self._stack = stack.pop_all()
        return self

    def _open(self) -> None:
        complaint = ""
        while True:
            try:
                self.audio.opened(None)
                return
            except (Away, DriverEnded) as error:
                if not self._wait:
                    raise
                if complaint != (complaint := str(error)):
                    self._wait(f"waiting: {error}")
            self.audio.close()
            self.audio.launch()

    def _start(self) -> None:
        """A JACK client that has just come shows its ports before they can be connected."""
        try:
            self.audio.start()
        except DriverEnded as error:
            if not self._wait:
                raise
            self._wait(f"waiting: {error}")
            self.audio.close()
            self.audio.launch()
            self._reopen(threading.Event())

    def _assemble(self) -> None:
        show, rate, inputs = self.show, self.routing.rate, self.routing.inputs
        self.core = self._settings.core(rate, len(inputs))
        self.core.move_to(self._memory.state)
        desk = self.desk = Desk(self.core, self._scene, on_stage=True)
        desk.learn(show.controls)
        if show.levels:
            levels.restore(desk, show.levels, show.settings.knobs)
        desk.watchers.append(self._follow_desk)
        self._follow_desk("", 0)
        self.bridge["thru_poles"] = self.bridge["thru_wanted"]
        self.sends = Sends(self._memory, self.core, show.effects_delay_ms, self.say)
        self.sends.begin(self.sends.load(self._scene.effects.boards))
        if self.routing.thru:
            desk.host_knobs += ("thru_db",)
        if self._setlist:
            from rtsep.live.player.corrections import Corrections
            from rtsep.live.player.player import Player

            desk.host_knobs += ("speed",)
            desk.commands += PLAYER_COMMANDS
            self._setlist.convert_to(inputs, rate)
            corrections = Corrections(self._setlist, desk) if self.latency == OFFLINE else None
            self.player = Player(self._memory, self._setlist, desk, show.practice, corrections)
        if folder := show.recordings.folder:
            tape = self._memory.tape("take")
            self.numbered = NumberedTakes(
                folder, tape, self._output_rows(), rate, self.takes, self.say
            )
            desk.commands += ("record",)
            desk.watchers.append(self.numbered.watch)
        self._check_programs()
        self.moves = Moves(desk, self._heard_s)
        ports = Ports([*show.midi, *self._scene.preset.midi.ports], show.midi_out, self.say)
        self.controller = Controller(desk, ports, self.moves, self.switch, self.say)

    def _check_programs(self) -> None:
        """Better found now than in the middle of the set."""
        for name in self.desk.programs:
            try:
                presets.load(name)
            except InputError as error:
                self.say(f"warning: in the programs, {error}")
        first = self._scene.preset
        if len(self.desk.programs) > len(first.midi.programs):
            self.say(f'program {len(first.midi.programs)} comes back to "{first.name}".')

    def _follow_desk(self, _name: str, _value: float) -> None:
        desk, thru_db = self.desk, self.desk.get("thru_db")
        self.bridge["dry_limit"] = 10 ** (min(desk.scene.output_gain_db(), 0) / 20)
        self.bridge["bypassed"] = desk.bypassed
        self.bridge["thru_wanted"] = 10 ** (thru_db / 20) if thru_db > SILENCE_DB else 0

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def say(self, text: str) -> None:
        text = storage.readable(text)
        self.said.append((time.monotonic(), text))
        self.notices.put(text)

    @property
    def seconds(self) -> float:
        return int(self.bridge["clock"]) / self.routing.rate

    @property
    def finished(self) -> bool:
        """Whether the last song has been heard to its end."""
        end = self._end()
        return end is not None and int(self.bridge["clock"]) >= end

    @property
    def recording(self) -> list[Take]:
        """The takes that are running."""
        numbered = self.numbered.running if self.numbered else None
        running = [*self._whole_takes, *([numbered] if numbered else [])]
        return [take for take in running if not take.failed]

    def presets(self) -> list[Path]:
        """Those that a view may offer: the first, the set list's files, and all that have names."""
        files = [self._scene.preset.path, *(p for p in self.desk.programs if isinstance(p, Path))]
        own = [path for path in files if path.parent != storage.SHIPPED]
        return list(dict.fromkeys([*own, *presets.available().values()]))

    def switch(self, preset: str | Path) -> threading.Event:
        """Ask for another preset, from any thread. The event is set once that is dealt with."""
        done = threading.Event()
        self._switches.put((preset, done))
        return done

    def attend(self) -> None:
        """Load the preset that was last asked for. Plugins insist on the main thread for that."""
        asked = [self._switches.get() for _ in range(self._switches.qsize())]
        if asked:
            self._load(asked[-1][0])
        for _, done in asked:
            done.set()

    def _load(self, name: str | Path) -> None:
        try:
            scene = self._settings.scene(name)
            loaded = self.sends.load(scene.effects.boards)
        except InputError as error:
            return self.say(f'error: {error} "{self.desk.scene.preset.name}" plays on.')
        self.moves.switch(scene)
        self.sends.switch(loaded)
        words = f"preset: {scene.preset.name}"
        if scene.preset.latency not in (None, self.latency):
            words += f", at the running latency ({self.latency})"
        self.say(words)

    def _heard_s(self) -> float:
        """Where in the input the output now is, which is where a move takes effect."""
        return max(int(self.bridge["clock"]) - self.core.latency_samples, 0) / self.routing.rate

    def _end(self) -> int | None:
        ended_at = 0 if self.player and self.player.stays_open else int(self.bridge["ended_at"])
        return (
            ended_at + self.core.latency_samples + int(self.bridge["delay"]) if ended_at else None
        )

    def _output_rows(self) -> slice:
        """Of the takes' tape, where the input comes first."""
        return slice(len(self.routing.inputs), len(self.routing.inputs) + len(self.routing.outputs))

    def _open_takes(self) -> None:
        show, rate, inputs = self.show, self.routing.rate, len(self.routing.inputs)
        whole_run = None if self.numbered else show.record
        for path, rows in ((whole_run, self._output_rows()), (show.record_input, slice(0, inputs))):
            if path:
                tape = self._memory.tape("take")
                self._whole_takes.append(
                    AudioTake(path, tape, rows, rate, self._end, self.say, overwrite=show.overwrite)
                )
        if show.record_midi:
            self._whole_takes.append(
                take := MidiTake(show.record_midi, self.say, overwrite=show.overwrite)
            )
            about = {"latency": self.latency, "dictionary": self._settings.dictionary_name}
            self.moves.record_to(take, {key: value for key, value in about.items() if value})

    def spawn(
        self, stack: ExitStack, work: Callable[[threading.Event], None], wait: bool = True
    ) -> None:
        """Run `work` in a thread until `stack` closes, which sets the event.

        If that does not `wait`, Python does before it exits, or soxr would complain of a leak.
        """

        def reporting() -> None:
            """The screen would hide a thread's traceback, and the sound plays on without it."""
            try:
                work(stop)
            except Exception as error:
                self.failed = True
                name = getattr(work, "func", work).__qualname__
                self.say(f"error: {name} has stopped. {own_fault(error)}")

        stop = threading.Event()
        thread = threading.Thread(target=reporting, daemon=wait)
        thread.start()
        if wait:
            stack.callback(thread.join)
        stack.callback(stop.set)

    def _watch(self, stop: threading.Event) -> None:
        while not stop.wait(0.1):
            if not self.audio.running():
                self._recover(stop)

    def _recover(self, stop: threading.Event) -> None:
        self.device_lost, since = True, time.monotonic()
        gap = f" The recording has a gap at {timecode(self.seconds)}." if self.recording else ""
        name = self.audio.lost()
        self.say(f'error: the audio device "{name}" is gone. Waiting for it, with the knobs kept.')
        with self.controller.off_the_ports():
            self.audio.close()
            self.bridge["opening"] = 1
            self.audio.launch()
            if self._reopen(stop):
                self.say(f"the device is back after {time.monotonic() - since:.1f} s.{gap}")
                self.device_lost = False

    def _reopen(self, stop: threading.Event) -> bool:
        complaint = ""
        while not stop.is_set():
            try:
                if self.audio.opened(0.1):
                    self.audio.start()
                    return True
            except DriverEnded:
                self.audio.close()
                self.audio.launch()
            except Away:
                pass
            except InputError as error:
                if complaint != (complaint := str(error).partition(". ")[0]):
                    self.say(f"error: the device is back, but {complaint}. Set it as it was.")
        return False
