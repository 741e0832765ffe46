"""What the screen's keys do to the desk. It knows nothing of the terminal."""

from rtsep.control.desk import VOLUME
from rtsep.dsp.knobs import SILENCE_DB
from rtsep.errors import InputError
from rtsep.live.host import Host
from rtsep.store.checks import ON_DESK

COMMANDS = {
    "space": "pause",
    "comma": "back",
    "full_stop": "forward",
    "less_than_sign": "previous",
    "greater_than_sign": "next",
    "a": "loop",
    "left_square_bracket": "loop_start_earlier",
    "right_square_bracket": "loop_start_later",
    "left_curly_bracket": "loop_end_earlier",
    "right_curly_bracket": "loop_end_later",
    "minus": "slower",
    "plus": "faster",
    "equals_sign": "faster",
    "t": "record",
}
_TURNS = {"left": -1, "right": 1, "shift+left": -0.2, "shift+right": 0.2}
ALL = (*COMMANDS, *_TURNS, "up", "down", "0", "m", "b", "l", "escape")
"""By Textual's names."""


class Keys:
    def __init__(self, host: Host) -> None:
        self._host, self._row = host, 0

    @property
    def rows(self) -> list[str]:
        """The knobs, and then the commands, which are there to have a control learned."""
        return [*self._host.desk.shown(), *self._host.desk.commands]

    @property
    def selected(self) -> str:
        rows = self.rows
        return rows[self._row % len(rows)]

    def press(self, key: str) -> None:
        try:
            self._obey(key, self.selected)
        except InputError as error:
            self._host.say(f"error: {error}")

    def _obey(self, key: str, name: str) -> None:
        desk, controller = self._host.desk, self._host.controller
        if key in ("up", "down"):
            self._row = (self._row + (1 if key == "down" else -1)) % len(self.rows)
        elif key in COMMANDS:
            if COMMANDS[key] in desk.commands:
                desk.command(COMMANDS[key])
        elif key == "b":
            desk.set("bypass", not desk.bypassed)
        elif key in ("l", "escape"):
            controller.learn(None if controller.learning or key == "escape" else name)
        elif name not in desk.commands:
            self._move(key, name)

    def _move(self, key: str, name: str) -> None:
        desk, knob = self._host.desk, self._host.desk.knob(name)
        if key in _TURNS:
            usual = 0.05 if name in ON_DESK else (knob.high - knob.low) / 40
            desk.turn(name, _TURNS[key] * {"dB": 1, "switch": 5}.get(knob.unit, usual))
        elif key == "m" and knob.unit == "dB":
            desk.mute(name, desk.get(name) > SILENCE_DB)
        elif key == "0":
            desk.reset(name)
            if name == VOLUME and desk.under(name) < desk.usual[name]:
                self._host.say("a reset never raises the volume. Turn it up with →.")
