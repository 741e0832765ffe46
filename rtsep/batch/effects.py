"""The effects of one job: a preset's, with its plugins in another process, and a program's own."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rtsep.control.settings import Settings
from rtsep.control.stock import Stock
from rtsep.effects.library import is_a
from rtsep.effects.remote import PluginProcess
from rtsep.effects.streams import BUFFER_SIZE, Stream
from rtsep.errors import InputError, unknown
from rtsep.pedal import members, turns
from rtsep.pedal.chain import Chain
from rtsep.pedal.contract import stateful, walk
from rtsep.store.presets import PLACES

STEMS = PLACES[:2]


class Given:
    """The objects that a program has given in place of a preset's effects."""

    def __init__(self, by_place: Mapping[str, Any] | None = None, known: Any = PLACES) -> None:
        if not isinstance(by_place, Mapping | None):
            raise TypeError(
                f'effects must be like {{"drums": ...}}, not {type(by_place).__name__}.'
            )
        for place in (by_place or {}).keys() - known:
            raise InputError(unknown("place for effects", place, known))
        self.chains = {
            place: Chain([effect])
            for place, effect in (by_place or {}).items()
            if effect is not None
        }
        members.check_distinct(self._all())

    def can_go_to(self, *, another_process: bool) -> bool:
        """A loaded plugin stays on the thread that has it, which may have to reload it."""
        if any(is_a(each, "ExternalPlugin") for each in walk(self._all())):
            return False
        try:
            return not another_process or bool(pickle.dumps(self))
        except (TypeError, AttributeError, pickle.PicklingError):
            return False

    @contextmanager
    def opened(self, rate: float, channels: int, frames: int) -> Iterator[dict[str, Stream]]:
        """Jobs on other threads wait their turn."""
        with turns.taken(stateful(self._all()), patient=True):
            opener = members.Opener(rate, channels, BUFFER_SIZE)
            yield {place: opener.stream(chain, frames) for place, chain in self.chains.items()}

    def _all(self) -> Chain:
        return Chain(self.chains.values())


@contextmanager
def stock(
    settings: Settings,
    places: tuple[str, ...],
    given: Given,
    rate: float = 48000,
    channels: int = 2,
    waiting: Callable[[], None] = lambda: None,
) -> Iterator[Stock]:
    with PluginProcess(waiting) as process:
        own = [place for place in places if place not in given.chains]
        yield Stock(settings, process.open_unit, rate, channels, own)
