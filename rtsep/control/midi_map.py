"""Which bindings and programs are in force, as presets change and controls are learned."""

from collections.abc import Sequence
from pathlib import Path

from rtsep.control.desk import Desk
from rtsep.control.mapper import Mapper
from rtsep.store import presets
from rtsep.store.bindings import Binding


class MidiMap:
    """MIDI's view of the desk. It is used with the desk's lock held."""

    def __init__(self, desk: Desk, learned: Sequence[Binding] = (), *, live: bool = False) -> None:
        """live: whether the messages come from hands, and not from a file."""
        self.desk = desk
        self.mapper = Mapper(desk, live=live)
        self.learned: list[Binding] = []
        self.first = first = desk.preset
        self.programs = presets.programs_of(first)
        """The first preset's are the set list. Later presets do not replace it."""
        desk.preset_watchers.append(self._remap)
        if desk.on_stage:
            self.go_on_stage()
        self.learn(learned)

    def go_on_stage(self) -> None:
        """The first preset's own controls last through the show, and a program leads back to it."""
        first, shipped = self.first, presets.shipped_midi().bindings
        if self.programs and not any(presets.is_at(name, first.path) for name in self.programs):
            self.programs.append(first.path)
        self.learn(
            [binding for binding in self.desk.preset.midi.bindings if binding not in shipped]
        )

    def program(self, message: Sequence[int]) -> str | Path | None:
        """The preset that a message asks for, if any."""
        is_users_list = self.first.midi.programs not in ((), presets.shipped_midi().programs)
        if self.desk.on_stage and self.desk.preset.midi.ignores_programs and not is_users_list:
            return None
        number = self.mapper.program(message)
        return self.programs[number] if number is not None and number < len(self.programs) else None

    def learn(self, bindings: Sequence[Binding]) -> None:
        """Keep these through every change of preset, unless they belong to this one's effects."""
        with self.desk.lock:
            for new in bindings:
                self.learned = [old for old in self.learned if not old.gives_way_to(new)]
                self.learned += [] if new.is_effects else [new]
            self._remap()

    def _remap(self) -> None:
        midi, shipped = self.desk.preset.midi, presets.shipped_midi().bindings
        own = [binding for binding in midi.bindings if binding not in shipped]
        kept = [binding for binding in self.learned if not any(map(binding.collides, own))]
        rest = [binding for binding in midi.bindings if not any(map(binding.collides, kept))]
        controls = self.desk.controls
        fitted = [
            binding.fitted_to(controls[binding.knob].knob) if binding.is_effects else binding
            for binding in (*rest, *kept)
            if not binding.is_effects or binding.knob in controls  # A file has no thru effects.
        ]
        self.mapper.use(fitted, midi.channel)
