"""The flags that say what a run plays and records. `doctor` takes them all, as `live` does."""

from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from rtsep.cli.options import Command, add_flags
from rtsep.cli.rig import check_range, flag
from rtsep.errors import InputError
from rtsep.live.player.practice import Practice


def _present(name: str, text: str) -> Any:
    return Annotated[bool | None, Option(name, help=text)]


_FLAGS = {
    "play": flag(
        list[Path], "SONG", "A file, folder or M3U in place of the input. May be repeated."
    ),
    "start": flag(str, "1:30", "Where in the first song."),
    "loop": flag(str, "0:30-1:02.5", "A part to repeat."),
    "speed": flag(float, "X", "From 0.5 to 1.5, at the same pitch."),
    "paused": _present("--paused", "Start paused."),
    "after_song": flag(str, "WHAT", "next (normally), wait at the next song's start, or repeat."),
    "record": flag(Path, "FILE.wav", "Keep the output. With a folder, keep numbered takes of it."),
    "record_input": flag(Path, "FILE.wav", "Keep the input, to render again."),
    "record_thru": _present("--record-thru", "Keep the dry thru channels beside each take."),
    "record_midi": flag(Path, "FILE.mid", "Keep every move, for render --automation."),
    "overwrite": _present("--overwrite", "Replace recordings that exist."),
    "thru_db": flag(float, "DB", "Gain of the thru channels: -60 (silence) to 24, normally 0."),
}


def with_programme(command: Command) -> Command:
    """Replace a command's `programme` argument, some fields of `Options`, by their flags."""

    @wraps(command)
    def run(**given: Any) -> None:
        own = {name: value for name in _FLAGS if (value := given.pop(name)) not in (None, [])}
        check_range("--thru-db", own.get("thru_db"), -60, 24)
        check_range("--speed", own.get("speed"), 0.5, 1.5)
        practice = Practice.of(
            own.pop("start", None),
            own.pop("loop", None),
            own.pop("speed", 1.0),
            own.pop("paused", False),
            own.pop("after_song", "next"),
        )
        if practice != Practice() and "play" not in own:
            raise InputError(
                "--start, --loop, --speed, --paused and --after-song need a song. Add --play SONG."
            )
        command(programme=own | {"practice": practice}, **given)

    return add_flags(run, "programme", _FLAGS)
