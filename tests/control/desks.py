"""A desk with its MIDI map, and no host."""

from rtsep.control.desk import Desk, Rules
from rtsep.control.midi_map import MidiMap
from rtsep.control.settings import Settings
from rtsep.control.stock import Stock
from rtsep.effects import unit


def load(settings, name=None):
    return Stock(settings, unit.local, 48000, 1).load(name)[0]


class MappedDesk(Desk):
    def __init__(self, preset, rules, **knobs):
        settings = Settings.of("live", preset, **knobs)
        super().__init__(settings.core(48000, 1), load(settings), rules)
        self.midi = MidiMap(self, live=self.on_stage)
        self.mapper, self.program = self.midi.mapper, self.midi.program


def desk_for(preset):
    return MappedDesk(preset, Rules.FILE)


def stage(preset="default", **knobs):
    return MappedDesk(preset, Rules.STAGE, **knobs)
