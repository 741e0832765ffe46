"""What MIDI bytes mean, and the bytes that say a value."""

from collections.abc import Sequence
from typing import NamedTuple

NOTE_OFF, NOTE_ON, CC, PROGRAM, BEND = 0x80, 0x90, 0xB0, 0xC0, 0xE0
DATA, DATA_FINE, NRPN_FINE, NRPN, RPN_FINE, RPN = 6, 38, 98, 99, 100, 101


class Move(NamedTuple):
    kind: str
    channel: int
    number: int
    value: int

    @property
    def fine(self) -> bool:
        return False


class _FineByte(Move):
    """The lower of the two bytes of an NRPN's value."""

    @property
    def fine(self) -> bool:
        return True


def decode(message: Sequence[int]) -> Move | None:
    """A message that can move a knob or choose a preset."""
    if len(message) < 2 or max(message[1:]) > 127:
        return None
    status, channel = message[0] & 0xF0, (message[0] & 0x0F) + 1
    if status == PROGRAM:
        return Move("program", channel, message[1], 0)
    if len(message) != 3:
        return None
    if status == BEND:
        return Move("bend", channel, 0, message[1] + 128 * message[2])
    if status in (NOTE_ON, NOTE_OFF):
        return Move("note", channel, message[1], message[2] if status == NOTE_ON else 0)
    return Move("cc", channel, message[1], message[2]) if status == CC else None


class Decoder:
    """Also follows NRPNs, where two CCs choose a parameter and two others then carry its value."""

    def __init__(self) -> None:
        self._chosen: dict[int, dict[int, int]] = {}

    def __call__(self, message: Sequence[int]) -> Move | None:
        move = decode(message)
        if not move or move.kind != "cc":
            return move
        chosen = self._chosen.setdefault(move.channel, {})
        if move.number in (NRPN, NRPN_FINE):
            chosen[move.number] = move.value
            if chosen == {NRPN: 127, NRPN_FINE: 127}:  # The null parameter.
                chosen.clear()
            return None
        if move.number in (RPN, RPN_FINE):
            chosen.clear()
        if move.number in (DATA, DATA_FINE) and len(chosen) == 2:
            number = 128 * chosen[NRPN] + chosen[NRPN_FINE]
            kind = _FineByte if move.number == DATA_FINE else Move
            return kind("nrpn", move.channel, number, move.value)
        return move


def encode(kind: str, channel: int, number: int, value: int, *, wide: bool) -> list[list[int]]:
    """`value` has 14 bits if `wide`, and otherwise 7."""
    cc, (coarse, fine) = CC + channel - 1, divmod(value, 128) if wide else (value, 0)
    if kind == "note":
        return [[NOTE_ON + channel - 1, number, value]]
    if kind == "bend":
        return [[BEND + channel - 1, fine, coarse]]
    sent = []
    if kind == "nrpn":
        sent, number = [[cc, NRPN, number // 128], [cc, NRPN_FINE, number % 128]], DATA
    sent.append([cc, number, coarse])
    return [*sent, [cc, number + 32, fine]] if wide else sent
