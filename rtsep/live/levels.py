"""Keeps the desk's levels on disk as they move, since a box is mostly stopped by its plug."""

import threading

from rtsep.control.desk import Desk
from rtsep.errors import InputError
from rtsep.live.notices import Notices
from rtsep.store import rigs

_EVERY_S = 0.2


class Keeper:
    def __init__(self, desk: Desk, notices: Notices) -> None:
        self._desk = desk
        self._notices = notices

    def run(self, stop: threading.Event) -> None:
        written = None
        has_failed = is_last = False
        while not is_last:
            is_last = stop.wait(_EVERY_S)
            if written != (now := self._desk.levels()):
                try:
                    rigs.save_levels(now)
                    written = now
                except InputError as error:
                    if not has_failed:
                        self._notices.warn(f"the levels are not being kept: {error}")
                has_failed = written != now
