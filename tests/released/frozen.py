"""Opens what `freeze.py` kept of each release."""

import io
import json
import lzma
import pathlib
import pickle

import numpy as np

from rtsep.metrics import sdr_db
from rtsep.store import dictionaries
from tests.support import ROOT, read


class _AnySystem(pickle.Unpickler):
    """The pickles were made on Linux, and Python's own paths do not unpickle on Windows."""

    def find_class(self, module, name):
        return pathlib.Path if name == "PosixPath" else super().find_class(module, name)


class Release:
    drumless = "[knobs]\ndrums_db = -60\ndecay = 0.65"
    """That preset up to 0.3.0. Those that ship may improve, and the takes name it."""

    def __init__(self, version):
        self.version = version
        self.folder = ROOT / "tests/data" / version
        self.names = json.loads((self.folder / "names.json").read_text())
        self.heard = np.load(self.folder / "heard.npz")
        self.dry = read(self.folder / "dry.wav")

    def bring_back_its_presets(self, home):
        home.mkdir()
        (home / "drumless.toml").write_text(self.drumless)

    def unpickled(self):
        data = lzma.decompress((self.folder / "objects.pickle.xz").read_bytes())
        return _AnySystem(io.BytesIO(data)).load()

    def sounds_as_it_did(self, name, audio):
        """Not to the bit, as the engine now has 8-bit weights, and half as many matches.

        A drum stem shows that most. One from another dictionary is about 12 dB from it.
        """
        return sdr_db(self.heard[name], audio) > (23 if name.startswith("dictionary_") else 28)


def shipped_then():
    """The dictionaries of 0.2.0, whose NMF and band GRU are those of 0.1.0 too."""
    return dictionaries.read(ROOT / "tests/data/0.2.0/dictionaries.npz")


RELEASES = [Release(folder.name) for folder in sorted((ROOT / "tests/data").glob("*.*.*"))]
