"""Where each of the player's commands leads, and what it does to the loop. It makes no sound."""

from collections.abc import Callable

from rtsep.live.player.practice import SHORTEST_LOOP_S
from rtsep.live.player.setlist import SEAM_S, Loop, Place, Setlist
from rtsep.store.commands import Command

_STEP_S, _RESTART_S, _NUDGE_S = 5, 3, 0.01
_NUDGES = {
    Command.LOOP_START_EARLIER: (-1, 0),
    Command.LOOP_START_LATER: (1, 0),
    Command.LOOP_END_EARLIER: (0, -1),
    Command.LOOP_END_LATER: (0, 1),
}


class Transport:
    """There is a loop only while the music will reach it, so a view can always show it."""

    def __init__(self, setlist: Setlist, snap: Callable[[Place], int]) -> None:
        """snap: from a place to the frame of the hit that was meant by it."""
        self._setlist = setlist
        self._snap = snap
        self._rate = setlist.rate
        self.loop: Loop | None = None

    def obey(self, command: Command, value: float, now: Place) -> Place | None:
        """The place to jump to, if any."""
        self.arrive(now, has_jumped=False)
        if command == Command.LOOP:
            self._mark(now)
        elif command in _NUDGES:
            self._nudge(*(round(way * _NUDGE_S * self._rate) for way in _NUDGES[command]))
        elif target := self._target(command, value, now):
            self.arrive(target, has_jumped=True)
            return target
        return None

    def arrive(self, place: Place, *, has_jumped: bool) -> None:
        """Drop a loop that has been left behind."""
        loop = self.loop
        is_past = has_jumped and loop and loop.end and place.frame >= loop.end
        if loop and (loop.song != place.song or is_past):
            self.loop = None

    def within_loop(self, place: Place) -> Place:
        """Where the music would be by now, had the loop been there when it passed the end."""
        loop = self.loop
        if loop and loop.end and loop.song == place.song and place.frame >= loop.end:
            return Place(
                place.song, loop.start + (place.frame - loop.start) % (loop.end - loop.start)
            )
        return place

    def _target(self, command: Command, value: float, now: Place) -> Place | None:
        setlist, rate = self._setlist, self._rate
        match command:
            case Command.SEEK | Command.BACK | Command.FORWARD:
                step = _STEP_S if command == Command.FORWARD else -_STEP_S
                frame = round(value * rate) if command == Command.SEEK else now.frame + step * rate
                end = self._frames(now.song)
                # Only the music's own end may end the run, and no key or slider.
                is_last = setlist.readable(now.song + 1, 1) is None
                return Place(now.song, max(min(frame, end - rate if is_last else end), 0))
            case Command.PREVIOUS:
                earlier = (
                    setlist.readable(now.song - 1, -1) if now.frame < _RESTART_S * rate else None
                )
                return Place(now.song if earlier is None else earlier, 0)
            case Command.NEXT | Command.SONG:
                wanted = setlist.readable(
                    now.song + 1 if command == Command.NEXT else int(value) - 1, 1
                )
                return None if wanted is None else Place(wanted, 0)
        return None

    def _mark(self, now: Place) -> None:
        """One button marks the start, then the end, and then clears both."""
        loop = self.loop
        if loop and loop.end:
            self.loop = None
            return
        frame = min(self._snap(now), self._frames(now.song))
        if not loop:
            self.loop = Loop(now.song, frame, None, lead=int(SEAM_S * self._rate))
        elif frame - loop.start > SHORTEST_LOOP_S * self._rate:
            self.loop = loop._replace(end=frame)
        else:
            self._setlist.warn("a loop must end after its start, which stays where it is.")

    def _nudge(self, start_by: int, end_by: int) -> None:
        loop = self.loop
        if not loop or (end_by and not loop.end):
            return self._setlist.warn("there is nothing to nudge. Mark the loop first.")
        start = max(loop.start + start_by, 0)
        end = loop.end and min(loop.end + end_by, self._frames(loop.song))
        if end and end - start < SHORTEST_LOOP_S * self._rate:
            return self._setlist.warn(f"a loop cannot be shorter than {SHORTEST_LOOP_S} s.")
        self.loop = loop._replace(start=start, end=end)

    def _frames(self, index: int) -> int:
        song = self._setlist.song(index)
        return song.frames if song else 0
