"""Songs with true stems: `drums` beside `rest`, or MUSDB18-HQ's `bass`, `other` and `vocals`."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import rtsep
from rtsep.dsp.constants import OFFLINE
from rtsep.errors import InputError
from rtsep.media.reading import open_audio
from rtsep.metrics import sdr_db
from rtsep.store import storage


@dataclass(frozen=True)
class Song:
    """Stems are (channels, frames), and read when asked for, so that a large set fits in memory."""

    folder: Path
    genre: str

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def rate(self) -> int:
        return open_audio(self._files("drums")[0]).rate

    def stems(self) -> tuple[np.ndarray, np.ndarray]:
        """The drums and the rest."""
        files = self._files("rest") or self._files("bass", "other", "vocals")
        if not files:
            raise InputError(f"{self.folder} has drums, but no rest, bass, other or vocals.")
        drums, *others = (open_audio(path).read() for path in [self._files("drums")[0], *files])
        if any(stem.shape != drums.shape for stem in others):
            raise InputError(f"{self.folder}: its stems differ in length or channels.")
        return drums, np.sum(others, axis=0)

    def vocals(self) -> np.ndarray | None:
        return next((open_audio(path).read() for path in self._files("vocals")), None)

    @property
    def onsets(self) -> Path | None:
        return next(self.folder.glob("onsets.csv"), None)

    def sdr(self, **options: Any) -> float:
        drums, rest = self.stems()
        return sdr_db(drums, streamed(drums + rest, self.rate, **options))

    def _files(self, *names: str) -> list[Path]:
        return [path for path in sorted(self.folder.iterdir()) if path.stem in names]


def find(folder: Path) -> list[Song]:
    genres = {}
    if (folder / "songs.csv").exists():
        text = storage.decode((folder / "songs.csv").read_bytes())[0]
        genres = {
            row.get("song"): row.get("genre", "") for row in csv.DictReader(io.StringIO(text))
        }
    folders = sorted({path.parent for path in folder.rglob("drums.*")})
    if not folders:
        raise InputError(f"{folder} has no songs. Each is a folder with drums.flac or drums.wav.")
    return [Song(path, genres.get(path.name, "")) for path in folders]


def streamed(audio: np.ndarray, rate: int, **options: Any) -> np.ndarray:
    """The engine's drum stem, from a cold start, with only its stated delay taken out."""
    if options.get("latency") == OFFLINE:
        # With more frames than channels, the layout cannot be mistaken.
        padded = np.pad(audio, [(0, 0), (0, 9)])
        return rtsep.Separator(**options).split(padded, rate).drums[:, : audio.shape[1]]
    engine = rtsep.Engine(rate, len(audio), **options)
    delay = engine.latency_samples
    return engine.split(np.pad(audio, [(0, 0), (0, delay)])).drums[:, delay:]
