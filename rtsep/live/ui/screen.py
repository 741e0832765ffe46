"""The performer's screen, from 50 columns up: meters, knobs, bindings and the stream's state."""

import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

import numpy as np
from rich.text import Text
from textual.app import App, ComposeResult
from textual.binding import Binding as Key
from textual.binding import BindingType
from textual.events import Resize
from textual.screen import ModalScreen
from textual.widgets import OptionList, Static

from rtsep.dsp.knobs import BYPASS
from rtsep.live.host import Host
from rtsep.live.notices import Notice, Severity
from rtsep.live.ui import keys, status
from rtsep.store.storage import readable

_KEYS = "↑↓ knob|←→ turn|0 reset|m mute|b bypass|p preset|n N next/back|s save|l learn|q quit"
_PLAYER_KEYS = "space pause|, . seek|< > song|a loop|[ ] { } nudge|- + speed"
_WIDE, _VALUE = 70, 12


class _Invitation(ModalScreen[None]):
    BINDINGS: ClassVar[list[BindingType]] = [("escape,r,q,enter", "dismiss")]

    def __init__(self, text: str) -> None:
        super().__init__()
        self._text = text

    def compose(self) -> ComposeResult:
        yield Static(Text(f"{self._text}\nEsc closes this, and r shows it again."), id="code")


class _PresetMenu(ModalScreen[Path | None]):
    BINDINGS: ClassVar[list[BindingType]] = [("escape,p,q", "dismiss")]

    def __init__(self, choices: list[Path]) -> None:
        super().__init__()
        self._choices = choices

    def compose(self) -> ComposeResult:
        menu = OptionList(*(Text(readable(path.stem)) for path in self._choices))
        menu.border_title = "Presets"
        menu.border_subtitle = "enter: switch, esc: cancel"
        yield menu

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(self._choices[event.option_index])


class Screen(App[None]):
    ENABLE_COMMAND_PALETTE = False
    CSS = """
    Static { text-wrap: nowrap; text-overflow: ellipsis; height: 1; padding: 0 1; }
    #title, #keys { background: $panel; }
    #keys { height: auto; }
    #code { height: 1fr; text-wrap: wrap; color: white; background: black; }
    #state { background: $boost; }
    #knobs { height: 1fr; }
    #notices { height: 3; text-wrap: wrap; }
    _PresetMenu { align: center middle; }
    OptionList { width: 44; max-height: 18; border: round $accent; }
    """
    BINDINGS: ClassVar[list[BindingType]] = [
        *((key, f"press('{key}')") for key in keys.ALL),
        ("p", "presets"),
        ("q", "leave"),
        ("r", "invite"),
        Key("ctrl+c", "quit", priority=True),
    ]

    def __init__(
        self,
        host: Host,
        stopping: Callable[[], bool] = lambda: False,
        monitor: status.Monitor | None = None,
        invitation: str = "",
        is_stalled: Callable[[], bool] = lambda: False,
    ) -> None:
        """is_stalled: whether the terminal has stopped reading, so that drawing would be wasted."""
        super().__init__()
        self._host = host
        self._stopping = stopping
        self._invitation = invitation
        self._monitor = monitor or status.Monitor(host)
        self._keys = keys.Keys(host)
        self._is_stalled = is_stalled
        self._asked_to_leave = -np.inf
        names = "title meters state song midi knobs notices keys".split()
        self._panels = {name: Static(id=name) for name in names}
        self._panels["meters"].styles.height = 5 if host.routing.thru else 4
        self._panels["song"].display = bool(host.player)
        self.notices: deque[Notice] = deque(maxlen=200)

    def compose(self) -> ComposeResult:
        yield from self._panels.values()

    def on_mount(self) -> None:
        self.set_interval(0.1, self._draw)
        self._draw()
        self.action_invite()

    def on_resize(self, event: Resize) -> None:
        """The help for the keys takes as many lines as it needs."""
        player = _PLAYER_KEYS.split("|") if self._host.player else []
        lines = [Text()]
        more = ["t take"] * bool(self._host.takes.folder) + ["r remote"] * bool(self._invitation)
        for item in [*_KEYS.split("|"), *player, *more]:
            if len(lines[-1]) + len(item) > event.size.width - 2:
                lines.append(Text())
            key, _, what = item.rpartition(" ")
            lines[-1].append(key, "bold cyan").append(f" {what}  ")
        for line in lines:
            line.rstrip()
        self._panels["keys"].update(Text("\n").join(lines))

    def action_press(self, key: str) -> None:
        self._keys.press(key)
        self._draw()

    def action_invite(self) -> None:
        if self._invitation:
            self.push_screen(_Invitation(self._invitation))

    def action_presets(self) -> None:
        def chosen(path: Path | None) -> None:
            if path:
                self._host.programs.switch(path)

        self.push_screen(_PresetMenu(self._host.programs.offered()), chosen)

    def action_leave(self) -> None:
        """One stray key must not stop the sound."""
        if time.monotonic() - self._asked_to_leave < 2:
            self.exit()
        self._asked_to_leave = time.monotonic()
        self._draw()

    def _show(self, panel: str, text: Text) -> None:
        if self._panels[panel].content != text:
            self._panels[panel].update(text, layout=False)

    def _draw(self) -> None:
        host, state = self._host, self._monitor.read()
        if host.finished or self._stopping():
            self.exit()
        self.notices += host.notices.take()
        if self._is_stalled():
            return
        recording = status.recording(host)
        self._show(
            "title",
            Text.assemble(
                ("rtsep  ", "bold"),
                (f"● REC {recording}  " if recording else "", "bold red"),
                (readable(host.desk.preset.name), "bold cyan"),
                (f"  loading {name}" if (name := host.programs.loading) else "", "bold yellow"),
                ("  BYPASS" if host.desk.get(BYPASS) else "", "bold yellow"),
                ("  saved rig" if host.rig_was_used else "", "green"),
                f"  {status.route(host)}",
            ),
        )
        cells, delay = self.size.width - 22, status.delay(host)
        meters = (_meter(name, db, max(cells, 5)) for name, db in state.levels_db.items())
        self._show("meters", Text("\n").join(meters))
        if self.size.width < _WIDE:
            delay = delay.partition(" (")[0]
        self._show("state", Text(f"{delay}  DSP {state.load:.0%}  xruns {state.xruns}"))
        if playing := status.playing(host):
            place = f"{'paused' if playing.paused else '▶'} {playing.time}  "
            place += "" if (speed := host.desk.get("speed")) == 1 else f"{speed:.0%}  "
            loop = f"{playing.loop}  " if playing.loop else ""
            self._show("song", Text.assemble((place, "bold"), (loop, "yellow"), playing.title))
        self._show("midi", self._banner(state))
        self._show("knobs", self._knob_rows())
        self._show("notices", self._latest_notices())

    def _banner(self, state: status.Status) -> Text:
        controller = self._host.controller
        if time.monotonic() - self._asked_to_leave < 2:
            return Text(" Press q again to stop the sound and quit. ", "bold black on yellow")
        if controller.learning:
            return Text(
                f" Move a control for {controller.learning}. Esc cancels. ", "bold black on cyan"
            )
        if state.alerts:
            return Text(f" {' · '.join(state.alerts)} ", "bold white on red")
        return Text(f"MIDI in: {', '.join(controller.ports.connected) or 'none'}", "dim")

    def _knob_rows(self) -> Text:
        desk = self._host.desk
        rows = []
        names = self._keys.rows
        bindings = self._host.midi.mapper.bindings
        shown, selected = desk.shown(), names.index(self._keys.selected)
        width, cells = (24, 19) if self.size.width >= _WIDE else (12, max(self.size.width - 42, 5))
        for index, name in enumerate(names):
            label = status.label(shown[name].knob)[:width] if name in shown else name
            row = Text.assemble((f" {label:<{width}}", "reverse" if index == selected else ""), " ")
            if name in shown:
                knob, value = shown[name].knob, shown[name].heard
                at = round(knob.position(value) * (cells - 1))
                row.append("━" * at + "●", "cyan").append("─" * (cells - 1 - at), "dim")
                row.append(
                    f"{status.value(shown[name])[:_VALUE]:>{_VALUE}}  ",
                    "bold" if value != knob.default else "",
                )
            else:
                row.pad_right(width + cells + _VALUE + 4 - len(row))
            rows.append(row.append(", ".join(b.label for b in bindings if b.knob == name), "dim"))
        room = self._panels["knobs"].size.height or len(rows)
        end = max(selected + 1, room)
        if end < len(rows):
            rows[end - 1].append(f" ↓ {len(rows) - end} more", "dim")
        return Text("\n").join(rows[end - room : end])

    def _latest_notices(self) -> Text:
        """As many of the newest as fit whole."""
        lines: list[Text] = []
        for notice in reversed(self.notices):
            style = {Severity.ERROR: "red", Severity.WARNING: "yellow"}.get(notice.severity, "dim")
            wrapped = list(
                Text(str(notice), style).wrap(self.console, max(self.size.width - 2, 20))
            )
            if lines and len(lines) + len(wrapped) > 3:
                break
            lines = wrapped + lines
        return Text("\n").join(lines)


def _meter(name: str, level_db: float, width: int) -> Text:
    meter = Text(f"{name:<10}")
    edges_db = np.linspace(status.FLOOR_DB, 0, width, endpoint=False)
    for low, high, colour in ((-np.inf, -12, "green"), (-12, -3, "yellow"), (-3, 0, "red")):
        cells = edges_db[(low <= edges_db) & (edges_db < high)]
        lit = int((cells < level_db - 0.01).sum())
        meter.append("▆" * lit, colour).append("·" * (cells.size - lit), "dim")
    return meter.append(f"{level_db:+6.1f} dB" if level_db > status.FLOOR_DB + 0.01 else "")
