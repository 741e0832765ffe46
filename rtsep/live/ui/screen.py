"""The performer's screen, in 80 by 24: meters, knobs, their bindings and the stream's state."""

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
from textual.screen import ModalScreen
from textual.widgets import OptionList, Static

from rtsep.dsp.knobs import KNOBS, Knob
from rtsep.errors import InputError
from rtsep.live.host import Host
from rtsep.live.recorder import timecode
from rtsep.live.ui import status
from rtsep.store import presets, storage

_METER_CELLS, _SLIDER_CELLS, _KNOB_ROWS = 58, 25, len(KNOBS)
_KEYS = "↑↓ knob|←→ turn|0 reset|m mute|b bypass|p preset|l learn|q quit"


class _PresetMenu(ModalScreen[Path | None]):
    BINDINGS: ClassVar[list[BindingType]] = [("escape,p,q", "dismiss")]

    def __init__(self, choices: list[Path]) -> None:
        super().__init__()
        self._choices = choices

    def compose(self) -> ComposeResult:
        menu = OptionList(*(Text(path.stem) for path in self._choices))
        menu.border_title, menu.border_subtitle = "Presets", "enter: switch, esc: cancel"
        yield menu

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.dismiss(self._choices[event.option_index])


class Screen(App[None]):
    ENABLE_COMMAND_PALETTE = False
    CSS = """
    Static { text-wrap: nowrap; text-overflow: ellipsis; height: 1; padding: 0 1; }
    #title, #keys { background: $panel; }
    #meters { height: 4; }
    #state { background: $boost; }
    #knobs { height: 1fr; }
    #notices { height: 3; text-wrap: wrap; }
    _PresetMenu { align: center middle; }
    OptionList { width: 44; max-height: 18; border: round $accent; }
    """
    BINDINGS: ClassVar[list[BindingType]] = [
        ("up", "select(-1)"),
        ("down", "select(1)"),
        ("left", "turn(-1)"),
        ("right", "turn(1)"),
        ("shift+left", "turn(-0.2)"),
        ("shift+right", "turn(0.2)"),
        ("0", "neutral"),
        ("m", "mute"),
        ("b", "bypass"),
        ("p", "presets"),
        ("l", "learn"),
        ("escape", "cancel"),
        ("q", "leave"),
        Key("ctrl+c", "quit", priority=True),
    ]

    def __init__(self, host: Host, stopping: Callable[[], bool] = lambda: False) -> None:
        super().__init__()
        self._host, self._stopping, self._monitor = host, stopping, status.Monitor(host)
        self._row, self._asked_to_leave = 0, -np.inf
        self._unmuted: dict[str, float] = {}
        self._panels = {
            name: Static(id=name)
            for name in ("title", "meters", "state", "midi", "knobs", "notices", "keys")
        }
        self.notices: deque[str] = deque(maxlen=200)

    def compose(self) -> ComposeResult:
        yield from self._panels.values()

    def on_mount(self) -> None:
        keys = (item.partition(" ") for item in _KEYS.split("|"))
        self._show(
            "keys",
            Text("  ").join(Text.assemble((key, "bold cyan"), " ", what) for key, _, what in keys),
        )
        self.set_interval(0.02, self._host.attend)
        self.set_interval(0.1, self._draw)
        self._draw()

    @property
    def _selected(self) -> Knob:
        names = list(self._host.desk.shown())
        return self._knob(names[self._row % len(names)])

    def _knob(self, name: str) -> Knob:
        """An effect's parameter acts as a knob over the range that it is mapped with."""
        if name in KNOBS:
            return KNOBS[name]
        bound = [b for b in self._host.desk.scene.preset.midi.bindings if b.knob == name]
        ends = [end for binding in bound for end in (binding.low, binding.high)]
        return Knob(name, min(ends), max(ends), self._host.desk.get(name), "", "")

    def _set(self, knob: Knob, value: float) -> None:
        try:
            self._host.controller.set(knob.name, min(max(value, knob.low), knob.high))
        except InputError as error:
            self._host.say(f"error: {error}")
        self._draw()

    def action_select(self, step: int) -> None:
        self._row = (self._row + step) % len(self._host.desk.shown())
        self._draw()

    def action_turn(self, steps: float) -> None:
        knob = self._selected
        size = {"dB": 1, "switch": 5}.get(
            knob.unit, 0.05 if knob.name in KNOBS else (knob.high - knob.low) / 40
        )
        self._set(knob, round(self._host.desk.get(knob.name) + steps * size, 4))

    def action_neutral(self) -> None:
        self._set(self._selected, self._selected.default)

    def action_mute(self) -> None:
        knob, now = self._selected, self._host.desk.get(self._selected.name)
        if knob.unit == "dB" and now > knob.low:
            self._unmuted[knob.name] = now
            self._set(knob, knob.low)
        elif knob.unit == "dB":
            self._set(knob, self._unmuted.get(knob.name, knob.default))

    def action_bypass(self) -> None:
        self._set(KNOBS["bypass"], 1 - self._host.desk.get("bypass"))

    def action_presets(self) -> None:
        desk = self._host.desk
        files = [
            self._host.show.settings.preset.path,
            *(p for p in desk.programs if isinstance(p, Path)),
        ]
        choices = [path for path in files if path.parent != storage.SHIPPED]
        menu = _PresetMenu(list(dict.fromkeys([*choices, *presets.available().values()])))

        def chosen(path: Path | None) -> None:
            if path:
                self._host.switch(path)

        self.push_screen(menu, chosen)

    def action_learn(self) -> None:
        controller = self._host.controller
        controller.learn(None if controller.learning else self._selected.name)
        self._draw()

    def action_cancel(self) -> None:
        self._host.controller.learn(None)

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
        while not host.notices.empty():
            self.notices.append(host.notices.get())
        recording = any(not take.failed for take in host.takes)
        self._show(
            "title",
            Text.assemble(
                ("rtsep  ", "bold"),
                (f"● REC {timecode(host.seconds)[:-2]}  " * recording, "bold red"),
                (host.desk.scene.preset.name, "bold cyan"),
                f"  {status.route(host)}",
            ),
        )
        self._show("meters", Text("\n").join(_meter(*level) for level in state.levels_db.items()))
        self._show(
            "state", Text(f"{status.delay(host)}  DSP {state.load:.0%}  xruns {state.xruns}")
        )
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
        desk, rows = self._host.desk, []
        shown = desk.shown()
        selected = self._row % len(shown)
        for index, (name, value) in enumerate(shown.items()):
            knob = self._knob(name)
            at = round(
                float(np.interp(desk.get(name), [knob.low, knob.high], [0, _SLIDER_CELLS - 1]))
            )
            bound = ", ".join(b.label for b in desk.scene.preset.midi.bindings if b.knob == name)
            rows.append(
                Text.assemble(
                    (f" {name[:18]:<18}", "reverse" if index == selected else ""),
                    " ",
                    ("━" * at + "●", "cyan"),
                    ("─" * (_SLIDER_CELLS - 1 - at), "dim"),
                    (f"{value:>10}  ", "bold" if desk.get(name) != knob.default else ""),
                    (bound, "dim"),
                )
            )
        room = self._panels["knobs"].size.height or _KNOB_ROWS
        return Text("\n").join(rows[max(selected + 1 - room, 0) :])

    def _latest_notices(self) -> Text:
        """As many of the newest as fit whole."""
        lines: list[Text] = []
        for notice in reversed(self.notices):
            style = {"error": "red", "warning": "yellow"}.get(notice.partition(":")[0], "dim")
            wrapped = list(Text(notice, style).wrap(self.console, max(self.size.width - 2, 20)))
            if lines and len(lines) + len(wrapped) > 3:
                break
            lines = wrapped + lines
        return Text("\n").join(lines)


def _meter(name: str, level_db: float) -> Text:
    meter = Text(f"{name:<10}")
    edges_db = np.linspace(status.FLOOR_DB, 0, _METER_CELLS, endpoint=False)
    for low, high, colour in ((-np.inf, -12, "green"), (-12, -3, "yellow"), (-3, 0, "red")):
        cells = edges_db[(low <= edges_db) & (edges_db < high)]
        lit = int((cells < level_db - 0.01).sum())
        meter.append("▆" * lit, colour).append("·" * (cells.size - lit), "dim")
    return meter.append(f"{level_db:+6.1f} dB" if level_db > status.FLOOR_DB + 0.01 else "")
