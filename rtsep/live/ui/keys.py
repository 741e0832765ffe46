"""What the screen's keys do to the desk. It knows nothing of the terminal."""

import math

from rtsep.dsp.knobs import BYPASS, Knob, Role
from rtsep.errors import InputError
from rtsep.live.host import Host
from rtsep.store.commands import Command

COMMANDS = {
    "space": Command.PAUSE,
    "comma": Command.BACK,
    "full_stop": Command.FORWARD,
    "less_than_sign": Command.PREVIOUS,
    "greater_than_sign": Command.NEXT,
    "a": Command.LOOP,
    "left_square_bracket": Command.LOOP_START_EARLIER,
    "right_square_bracket": Command.LOOP_START_LATER,
    "left_curly_bracket": Command.LOOP_END_EARLIER,
    "right_curly_bracket": Command.LOOP_END_LATER,
    "minus": Command.SLOWER,
    "plus": Command.FASTER,
    "equals_sign": Command.FASTER,
    "t": Command.RECORD,
    "n": Command.NEXT_PRESET,
    "N": Command.PREVIOUS_PRESET,
    "s": Command.SAVE,
}
_TURNS = {"left": -1, "right": 1, "shift+left": -0.2, "shift+right": 0.2}
ALL = (*COMMANDS, *_TURNS, "up", "down", "0", "m", "b", "l", "escape")
"""By Textual's names."""


class Keys:
    def __init__(self, host: Host) -> None:
        self._host = host
        self._row = 0

    @property
    def rows(self) -> list[str]:
        """The knobs, and then the commands, which are there to have a control learned."""
        desk = self._host.desk
        return [*desk.shown(), *(str(each) for each in desk.commands if not each.takes_value)]

    @property
    def selected(self) -> str:
        rows = self.rows
        return rows[self._row % len(rows)]

    def press(self, key: str) -> None:
        try:
            self._obey(key, self.selected)
        except InputError as error:
            self._host.notices.error(str(error))

    def _obey(self, key: str, name: str) -> None:
        desk, controller = self._host.desk, self._host.controller
        if key in ("up", "down"):
            self._row = (self._row + (1 if key == "down" else -1)) % len(self.rows)
        elif key in COMMANDS:
            if COMMANDS[key] in desk.commands:
                desk.command(COMMANDS[key])
        elif key == "b":
            desk.set(BYPASS, not desk.get(BYPASS))
        elif key in ("l", "escape"):
            controller.learn(None if controller.learning or key == "escape" else name)
        elif name not in desk.commands:
            self._move(key, name)

    def _move(self, key: str, name: str) -> None:
        desk = self._host.desk
        control = desk.control(name)
        knob = control.knob
        if key in _TURNS:
            desk.turn(name, _step(knob, control.level, _TURNS[key]))
            if control.mute and _TURNS[key] > 0:
                desk.mute(name, False)
        elif key == "m" and knob.is_gain:
            desk.mute(name, not control.is_muted)
        elif key == "0" and not desk.reset(name, desk.preset_value(name)):
            self._host.notices.info("a reset never raises the volume. Turn it up with →.")


def _step(knob: Knob, now: float, clicks: float) -> float:
    if knob.is_switch or knob.choices:
        return math.copysign(1, clicks) + round(now) - now
    if knob.role is Role.EFFECT:
        return knob.value_at(knob.position(now) + clicks / 40) - now
    return clicks * (1 if knob.is_gain else 0.05)
