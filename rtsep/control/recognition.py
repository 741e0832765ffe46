"""MIDI learn's ear: works out from a few messages what kind of control was moved."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from rtsep.control.messages import Decoder, Move
from rtsep.store.commands import ON_BUTTONS

_LISTEN_S, _TOUCH_S = 0.8, 3.0
_ENCODERS = {
    "relative-63/65": {61, 62, 63, 65, 66, 67},
    "relative-1/127": {1, 2, 3, 125, 126, 127},
    "relative-1/65": {1, 2, 3, 65, 66, 67},
}


class Listener:
    """One message cannot tell a fader from a button, an encoder or a 14-bit pair."""

    def __init__(self, knob: str) -> None:
        self.knob = knob
        self.heard = list[Sequence[int]]()
        self._since: float | None = None

    def hear(self, messages: Sequence[Sequence[int]], now_s: float) -> dict[str, Any] | None:
        """The control, once enough of it has been heard."""
        self.heard += [message for message in messages if message and message[0] < 0xF0]
        if self._since is None:
            self._since = now_s if messages and recognise(self.heard) else None
            self.heard = self.heard[-64:]
        if self._since is None or now_s - self._since < _LISTEN_S:
            return None
        control, moves = recognise(self.heard), _moves(self.heard)
        if control and self.knob in ON_BUTTONS:
            return _as_switch(moves, has_waited=now_s - self._since > _TOUCH_S)
        # A finger may rest on a touch fader before it moves it.
        resting = control and "note" in control and moves[-1].kind == "note" and moves[-1].value
        return None if resting and now_s - self._since < _TOUCH_S else control


def _as_switch(moves: list[Move], *, has_waited: bool) -> dict[str, Any] | None:
    """A command's control is a switch, whatever it sends between its ends.

    One that does not come back by itself latches, and each of its messages is then a stomp.
    """
    first = next((move for move in moves if move.kind in ("cc", "note")), None)
    if not first:
        return None
    values = [move.value for move in moves if move[:3] == first[:3]]
    came_back = values[-1] < max(values) / 2
    if not came_back and not has_waited:
        return None
    mode = "toggle" if came_back else "momentary"
    return {first.kind: first.number, "channel": first.channel, "mode": mode}


def recognise(messages: Sequence[Sequence[int]]) -> dict[str, Any] | None:
    """The keys of a map entry for the control that sent these messages."""
    moves = [move for move in _moves(messages) if move.kind != "note" or move.value]
    if not moves:
        return None

    def values(of: Move) -> list[int]:
        return [m.value for m in moves if m._replace(value=0) == of._replace(value=0)]

    def is_button(move: Move) -> bool:
        sent = values(move)
        spun = len(sent) > 3 and set(sent) == {127}  # An encoder, turned down.
        return move.kind == "note" or (move.kind == "cc" and set(sent) <= {0, 127} and not spun)

    # A touch fader first says that it is touched, as a button would.
    move = next((move for move in moves if not is_button(move)), moves[0])
    alike = [m for m in moves if (m.kind, m.channel) == (move.kind, move.channel)]
    entry = {move.kind: True if move.kind == "bend" else move.number, "channel": move.channel}
    if move.kind == "nrpn":
        wide = any(m.fine and m.number == move.number for m in alike)
        return entry | {"mode": "14-bit"} if wide else entry
    if move.kind != "cc":
        return entry
    coarse = move.number % 32
    if move.number < 64 and {coarse, coarse + 32} <= {m.number for m in alike}:
        return entry | {"cc": coarse, "mode": "14-bit"}
    if is_button(move):
        return entry | {"mode": "toggle"}
    # A fader never sends one value twice running, and an encoder hardly does anything else.
    if any(a == b for a, b in pairwise(values(move))):
        for mode, clicks in _ENCODERS.items():
            if set(values(move)) <= clicks:
                return entry | {"mode": mode}
    return entry


def _moves(messages: Sequence[Sequence[int]]) -> list[Move]:
    moves = [move for move in map(Decoder(), messages) if move]
    if any(move.kind == "program" for move in moves):  # With it comes a bank select.
        moves = [m for m in moves if m.kind != "cc" or m.number not in (0, 32)]
    return [move for move in moves if move.kind != "program"]
