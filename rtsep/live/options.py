"""What `rtsep live` was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rtsep.control.settings import Settings
from rtsep.live.audio.routing import Patch
from rtsep.live.player.practice import Practice
from rtsep.live.takes import Recordings
from rtsep.store.bindings import Binding
from rtsep.store.rigs import Levels


@dataclass(frozen=True)
class Options:
    settings: Settings
    patch: Patch = field(default_factory=Patch)
    play: Path | Sequence[Path] = ()
    practice: Practice = field(default_factory=Practice)
    record: Path | None = None
    record_input: Path | None = None
    record_midi: Path | None = None
    record_thru: bool = False
    overwrite: bool = False
    midi: Sequence[str] = ()
    midi_out: Sequence[str] = ()
    controls: Sequence[Binding] = ()
    ceiling_db: float = 0.0
    effects_delay_ms: float | None = None
    """Left out, it is 0 where that is safe."""
    recall_volume: bool = False
    thru_db: float | None = None
    playing: Path | None = None
    """The preset that the last run ended on, if it is to come back."""
    levels: Levels | None = None
    """Where the last run left them."""

    @property
    def recordings(self) -> Recordings:
        return Recordings(
            self.record, self.record_input, self.record_midi, self.overwrite, self.record_thru
        )
