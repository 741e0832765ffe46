"""What a key, a button or a message can ask for, in place of moving a knob."""

from enum import StrEnum, auto


class Command(StrEnum):
    """Its value is its name in maps, takes and OSC addresses."""

    PAUSE = auto()
    PREVIOUS = auto()
    NEXT = auto()
    BACK = auto()
    FORWARD = auto()
    LOOP = auto()
    SLOWER = auto()
    FASTER = auto()
    LOOP_START_EARLIER = auto()
    LOOP_START_LATER = auto()
    LOOP_END_EARLIER = auto()
    LOOP_END_LATER = auto()
    SEEK = auto()
    SONG = auto()
    RECORD = auto()
    PREVIOUS_PRESET = auto()
    NEXT_PRESET = auto()
    SAVE = auto()

    @property
    def takes_value(self) -> bool:
        """Seconds, or a song's number. So it cannot go on a button."""
        return self in (Command.SEEK, Command.SONG)


FOR_PRESETS = (Command.PREVIOUS_PRESET, Command.NEXT_PRESET, Command.SAVE)
FOR_PLAYER = tuple(each for each in Command if each not in (Command.RECORD, *FOR_PRESETS))
ON_BUTTONS = tuple(command for command in Command if not command.takes_value)
