"""One live performance: puts the parts together, and starts and stops them.

docs/developing.md has the table of its processes and threads.
"""

import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

from rtsep.control.desk import Desk, Rules
from rtsep.control.midi_map import MidiMap
from rtsep.dsp.base import native
from rtsep.dsp.constants import OFFLINE
from rtsep.dsp.core import ENGINE
from rtsep.engine import streaming_latency
from rtsep.errors import InputError
from rtsep.live import priority
from rtsep.live.audio import playback, routing
from rtsep.live.audio.shared import CALLBACK
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.audio.supervisor import Away, Driver, DriverEnded, Launched
from rtsep.live.audio.workers import BAND, WORKERS
from rtsep.live.effects.client import Client
from rtsep.live.effects.racks import MAX_LATENCY_S, Format
from rtsep.live.loader import Coming, Loader
from rtsep.live.moves import Moves
from rtsep.live.notices import Notices
from rtsep.live.options import Options
from rtsep.live.player.practice import AHEAD_S
from rtsep.live.ports.controller import Controller
from rtsep.live.ports.midi import Ports
from rtsep.live.programs import Programs
from rtsep.live.recorder import BUFFER_S
from rtsep.live.takes import Takes
from rtsep.live.threads import Threads
from rtsep.store import commands, presets, storage

if TYPE_CHECKING:
    from rtsep.live.player.player import Player
    from rtsep.live.player.setlist import Setlist


class Host:
    """A context manager."""

    def __init__(
        self,
        options: Options,
        wait: Callable[[str], None] | None = None,
        early: Launched | None = None,
    ) -> None:
        """With `wait`, a device that is not there is waited for, and that is told why."""
        self.options = options
        self.notices = Notices()
        self.threads = Threads(self.notices)
        self.player: Player | None = None
        self.rig_was_used = False
        self._wait = wait
        self._early = early
        self._setlist: Setlist | None = None
        self.latency = options.settings.latency
        if options.play:
            from rtsep.live.player import setlist  # FFmpeg is slow to load.

            self._setlist = setlist.Setlist(storage.paths(options.play), self.notices.warn)
            self.latency = self.latency if options.settings.latency_was_named else OFFLINE
        else:
            streaming_latency(self.latency, "a live input")
        options.recordings.check(self._setlist.paths if self._setlist else ())
        options.settings.read()  # What is wrong with it is said before any device is looked for.
        played = self._setlist.played if self._setlist else None
        self.routing = routing.resolve_when_there(options.patch, played, wait)
        if options.record_thru and not self.routing.thru:
            raise InputError("--record-thru needs inputs to record. Add --thru-channels.")
        self._format = Format(self.routing.rate, len(self.routing.inputs), len(self.routing.thru))
        self.effects_delay = priority.effects_delay(options.effects_delay_ms)
        self._memory = early.memory if early else Memory()
        self._memory.make_rings(self._ring_sizes())
        self.effects = Client(self._memory, self._format, self.effects_delay.ms, self.notices)
        self.shared = self._memory.shared
        self.driver = Driver(self._memory, self.routing, options.ceiling_db, self.notices)

    def __enter__(self) -> "Host":
        with ExitStack() as stack:
            self.driver.launch(self._early)
            stack.callback(self.driver.close)
            stack.callback(self.effects.pool.close)
            self._compile()
            self._assemble()
            self._memory.fault_in()
            # A busy Python thread would otherwise hold up MIDI and effects for 5 ms at a time.
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(0.0003)
            last_to_stop = stack.enter_context(ExitStack())
            before_sound = stack.enter_context(ExitStack())
            self.driver.connect(
                threading.Event(), self._complain, lambda: self._begin(before_sound)
            )
            stack.callback(self.driver.finish)
            # No file is made or replaced until there is sound, which waits in the ring buffer.
            self.takes.open(last_to_stop, self.moves, self._about_the_take())
            self.threads.spawn(stack, self._watch_device)
            if self.player and self.player.corrections:
                self.threads.spawn(stack, self.player.corrections.jobs.run, wait=False)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def seconds(self) -> float:
        return int(self.shared.clock) / self.routing.rate

    @property
    def finished(self) -> bool:
        """Whether the last song has been heard to its end."""
        end = self._end()
        return end is not None and int(self.shared.clock) >= end

    def _ring_sizes(self) -> dict[str, tuple[int, float]]:
        rate, channels = self.routing.rate, len(self.routing.inputs)
        sizes: dict[str, tuple[int, float]] = {}
        frames = (1.3 * MAX_LATENCY_S + self.effects_delay.ms / 1000) * rate
        for which, (tracks, own) in enumerate(self._format.tracks):
            names = [f"sent {which}", *(f"wet {which} {worker}" for worker in range(WORKERS))]
            sizes |= dict.fromkeys(names if own else (), (tracks * own, frames))
        if self.options.play:
            sizes["played"] = (playback.GROUPS * channels, AHEAD_S * rate)
        if self.options.record or self.options.record_input:
            sizes["take"] = (
                channels + len(self.routing.outputs) + len(self.routing.thru),
                BUFFER_S * rate,
            )
        return sizes

    def _compile(self) -> None:
        modules = [ENGINE, CALLBACK]
        if self.latency == OFFLINE:
            from rtsep.offline.compiled import KERNELS

            modules.append(KERNELS)  # To compile them later would starve the player.
        native.build_together(*modules)

    def _assemble(self) -> None:
        options = self.options
        notices = self.notices
        memory = self._memory
        # At `offline`, the player adds the rest.
        settings = replace(options.settings, latency=self.latency.replace(OFFLINE, "studio"))
        self.core = settings.core(self.routing.rate, len(self.routing.inputs))
        self.core.move_to(memory.state)
        places = (*presets.PLACES, presets.THRU) if self.routing.thru else presets.PLACES
        loader = Loader(settings, places, self.effects)
        opening = loader.begin(None, is_listed=True)
        listed = loader.begin_set_list(settings.preset, notices.warn)
        desk = self.desk = Desk(self.core, loader.wait_for(opening), Rules.STAGE)
        self.midi = MidiMap(desk, options.controls, live=True)
        opening = self._resume(loader) or opening
        self._set_levels()
        if self.routing.thru:
            desk.host_knobs += ("thru_db",)
        if self._setlist:
            self._add_player(self._setlist)
        self.takes = Takes(
            options.recordings, memory, self.routing, self._end, self.threads, notices
        )
        self.takes.answer_to(desk)
        self.moves = Moves(self.midi, self._heard_s)
        self.programs = Programs(
            loader,
            self.effects,
            self.midi,
            self.moves,
            listed,
            notices,
            latency=self.latency,
            recalls_volume=options.recall_volume,
        )
        self.effects.answer_to(desk)
        self.programs.open_with(opening)
        desk.preset_watchers.append(self._explain_effects)
        self._explain_effects()
        ports = Ports([*options.midi, *settings.preset.midi.ports], options.midi_out, notices)
        self.controller = Controller(self.midi, ports, self.moves, self.programs.switch, notices)

    def _resume(self, loader: Loader) -> Coming | None:
        """Go on to the preset that the last run ended on."""
        path = self.options.playing
        if not path or presets.is_at(path, self.desk.preset.path):
            return None
        try:
            coming = loader.begin(path)
            self.desk.switch(loader.wait_for(coming), recalls_volume=True)
        except InputError as error:
            self.notices.warn(f'{error} "{self.desk.preset.name}" plays in its place.')
            return None
        return coming

    def _set_levels(self) -> None:
        options, desk = self.options, self.desk
        desk.knob_watchers.append(self._follow_thru)
        if options.levels:
            desk.restore(options.levels)
        own = {} if options.thru_db is None else {"thru_db": options.thru_db}
        for name, value in (options.settings.knobs | own).items():
            desk.set(name, value)

    def _explain_effects(self) -> None:
        effects = self.desk.loaded.effects
        if effects and self.effects_delay.why:
            self.notices.warn(self.effects_delay.why)
            self.effects_delay = self.effects_delay._replace(why="")
        if presets.THRU in effects.left_out:
            self.notices.warn("the preset's thru effects have no input. Add --thru-channels.")

    def _add_player(self, setlist: "Setlist") -> None:
        from rtsep.live.player.corrections import Corrections
        from rtsep.live.player.player import Player

        self.desk.host_knobs += ("speed",)
        self.desk.commands += commands.FOR_PLAYER
        setlist.convert_to(self.routing.inputs, self.routing.rate)
        corrections = Corrections(setlist, self.desk) if self.latency == OFFLINE else None
        self.player = Player(self._memory, setlist, self.desk, self.options.practice, corrections)

    def _begin(self, stack: ExitStack) -> None:
        """Once the device is open, and before it plays."""
        self.threads.spawn(stack, self.controller.run)
        self.controller.opened.result()
        self.threads.spawn(stack, self.programs.run)
        if self.player:
            self.threads.spawn(stack, self.player.run)

    def _complain(self, error: InputError) -> None:
        if not self._wait or not isinstance(error, Away | DriverEnded):
            raise error
        self._wait(f"waiting: {error}")

    def _watch_device(self, stop: threading.Event) -> None:
        while not stop.wait(0.1):
            if not self.driver.running():
                self.driver.recover(stop, self.controller.off_the_ports, self.takes.gap_now())

    def _follow_thru(self, name: str, value: float) -> None:
        if name == "thru_db":
            self.shared.thru.gain_db = value

    def _about_the_take(self) -> dict[str, str]:
        about = {"latency": self.latency, "dictionary": self.options.settings.dictionary_name}
        return {key: value for key, value in about.items() if value}

    def _heard_s(self) -> float:
        """Where in the input the output now is, which is where a move takes effect."""
        return max(int(self.shared.clock) - self.core.latency_samples, 0) / self.routing.rate

    def _end(self) -> int | None:
        """The clock at which the last song has been heard, once that is known."""
        if not self.player or self.player.stays_open or not self.shared.playback.ended_at:
            return None
        delay = self.core.latency_samples + self.shared.inserts[BAND].delay
        return int(self.shared.playback.ended_at + delay)
