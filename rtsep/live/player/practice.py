"""How a practice begins, and the times in which people say that."""

import re
from typing import NamedTuple

from rtsep.errors import InputError

AHEAD_S = 12
AFTER_SONG = ("next", "wait", "repeat")
SHORTEST_LOOP_S = 0.1
_TIME = re.compile(r"(?:(?:([0-9]{1,3}):)?([0-9]{1,4}):)?([0-9]{1,6}(?:[.,][0-9]*)?)")


class Practice(NamedTuple):
    start_s: float | None = None
    loop_s: tuple[float, float] | None = None
    speed: float = 1.0
    paused: bool = False
    after_song: str = "next"

    @classmethod
    def of(
        cls,
        start: str | None,
        loop: str | None,
        speed: float,
        paused: bool = False,
        after_song: str = "next",
    ) -> "Practice":
        if after_song not in AFTER_SONG:
            raise InputError(f'--after-song takes next, wait or repeat, not "{after_song}".')
        ends = None
        if loop is not None:
            first, _, last = loop.partition("-")
            form = f'--loop takes two times, such as 0:30-1:02.5, not "{loop}".'
            ends = _seconds(first, form), _seconds(last, form)
            if ends[1] - ends[0] < SHORTEST_LOOP_S:
                raise InputError(f"--loop must end at least {SHORTEST_LOOP_S} s after it starts.")
        form = f'--start takes a time, such as 1:30 or 90, not "{start}".'
        return cls(
            None if start is None else _seconds(start, form), ends, speed, paused, after_song
        )


def _seconds(text: str, complaint: str) -> float:
    if not (found := _TIME.fullmatch(text.strip())):
        raise InputError(complaint)
    hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.groups())
    return 3600 * hours + 60 * minutes + seconds
