"""Makes a short piece, splits it, remixes it, and says how well that went."""

from pathlib import Path

from rtsep import metrics
from rtsep.batch import jobs
from rtsep.batch.jobs import Recipe
from rtsep.control.settings import Settings
from rtsep.errors import InputError
from rtsep.learn.synth import pieces
from rtsep.learn.synth.studio import RATE
from rtsep.media import writing
from rtsep.media.reading import open_audio
from rtsep.store import storage

FILES = {
    "mixture.wav": "a synthesised piece",
    "drums.wav": "its drums, as rtsep found them",
    "harmonic.wav": "everything else",
    "stems.png": "a picture of those three",
    "drums-up.wav": "a remix with the drums up 6 dB",
    "drums-down.wav": "a remix with the drums down 12 dB",
}
_MARK = ".rtsep-demo"


def make(folder: Path, *, overwrite: bool) -> float:
    """Write `FILES`, and return the drums' SDR. An earlier demo's own files may be replaced."""
    mixture, *stems, up, down = paths = [folder / name for name in FILES]
    for path in paths:
        storage.check_output(path, (), overwrite=overwrite or _is_ours(path))
    try:
        return _write(mixture, tuple(stems), up, down)
    finally:
        if mixture.exists():
            (folder / _MARK).touch()


def _write(mixture: Path, stems: tuple[Path, ...], up: Path, down: Path) -> float:
    drums, band = pieces.demo()
    with writing.create(mixture, RATE, *drums.shape) as sink:
        sink.write(drums + band)
    for recipe, outputs in (
        (Recipe(Settings.of("offline"), split=True, plot=True), stems),
        (Recipe(Settings.of("offline", drums_db=6), split=False), (up,)),
        (Recipe(Settings.of("offline", drums_db=-12), split=False), (down,)),
    ):
        if (outcome := jobs.run(recipe, mixture, outputs)).status == "failed":
            raise InputError(outcome.messages[0])
    return metrics.sdr_db(drums, open_audio(stems[0]).read())


def _is_ours(path: Path) -> bool:
    mark = path.with_name(_MARK)
    return mark.exists() and path.exists() and path.stat().st_mtime <= mark.stat().st_mtime
