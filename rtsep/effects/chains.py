"""All of a preset's effects, loaded for one rate and ready to play."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from rtsep.dsp.knobs import Knob
from rtsep.effects import streams
from rtsep.effects.description import Description, Effect
from rtsep.effects.streams import Stream
from rtsep.effects.unit import MixUnit, Unit


@dataclass
class Chains:
    by_place: dict[str, Stream] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    """By id."""

    @property
    def knobs(self) -> tuple[Knob, ...]:
        return tuple(knob for unit in self.units.values() for knob in unit.knobs)

    def set(self, name: str, value: float, at_once: bool = False) -> None:
        """name: a knob's."""
        label, _, parameter = name.rpartition(".")
        self.units[label].set(parameter, value, at_once)


def build(
    description: Description, rate: float, open_unit: Callable[[Effect, str], Unit]
) -> Chains:
    """open_unit: from an effect that is no Mix, and its place."""
    units: dict[str, Unit] = {}

    def chain(effects: Iterable[Effect], place: str) -> Stream:
        for effect in effects:
            if effect.chains:
                branches = streams.parallel([chain(branch, place) for branch in effect.chains])
                units[effect.id] = MixUnit(effect, branches, rate)
            else:
                units[effect.id] = open_unit(effect, place)
        return streams.series([units[effect.id] for effect in effects])

    by_place = {place: chain(effects, place) for place, effects in description.chains.items()}
    return Chains(by_place, {effect.id: units[effect.id] for effect in description.effects()})
