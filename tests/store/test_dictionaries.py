import contextlib
import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.songs import streamed
from rtsep import Engine, InputError
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries, dictionary_format, storage
from tests.support import mixture, music

SHIPPED = storage.SHIPPED / "dictionaries.npz"
# Format 1 as it was released, for a dictionary of one bank. This table never changes.
VERSION_1 = {
    "row_weights": (192,), "drum_templates": (1, 32, 192), "harmonic_templates": (32, 192),
    "harmonic_prior": (32,), "sparsity": (64,), "decay_ms": (64,), "spectra": (64, 48),
    "bank_weights": (1, 96), "bank_bias": (1,), "input_weights": (496, 128), "input_bias": (128,),
    "gate_weights": (2, 128, 256), "gate_bias": (2, 256), "mix_weights": (2, 128, 128),
    "mix_bias": (2, 128), "tap_weights": (8, 128, 48), "tap_local": (8, 7, 48), "tap_bias": (3, 48),
    "piece_weights": (128, 192), "piece_bias": (192,),
}  # fmt: skip


def save(**changes):
    arrays = {name: np.ones(shape, "f") for name, shape in VERSION_1.items()}
    np.savez("a.npz", **{"version": 1, "kind": "the engine", "banks": ["mine"]} | arrays | changes)
    return Path("a.npz")


def test_a_version_1_dictionary_opens_whole():
    arrays = {
        name: np.full(shape, 0.1 * n + 1, "f") for n, (name, shape) in enumerate(VERSION_1.items())
    }
    dictionaries.write(Path("b.npz"), dictionaries.load(save(**arrays)))
    written = np.load("b.npz")
    assert dictionaries.load("b.npz").banks == ("mine",)
    assert all(np.array_equal(written[name], array) for name, array in arrays.items())


def test_the_shipped_dictionary_is_written_back_byte_for_byte():
    assert dictionaries.to_bytes(dictionaries.load("auto")) == SHIPPED.read_bytes()


@pytest.mark.parametrize("name", ["rock", "pop", "electronic", "jazz", "world", "auto"])
def test_each_genre_is_its_own_dictionary_and_separates(name):
    drums, rest = music(seconds=4)
    found = streamed(drums + rest, 44100, dictionary=name)
    assert sdr_db(drums, found) > 3
    assert sdr_db(streamed(drums + rest, 44100), found) < 80


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": 4}, "Upgrade rtsep"),
        ({"kind": "the methods"}, "is for the methods"),
        ({"spectra": np.array([print], object)}, "holds object"),
        ({"spectra": np.ones((64, 47))}, r"must have \(64, 48\)"),
        ({"spectra": np.full((64, 48), np.nan)}, "must hold numbers"),
        ({"sparsity": np.zeros(64)}, "must hold numbers"),
        ({"banks": ["a"] * 9}, "1 to 8"),
    ],
)
def test_a_wrong_dictionary_is_named_with_its_cause(changes, words):
    with pytest.raises(InputError, match=f"a.npz: .*{words}"):
        Engine(48000, dictionary=save(**changes))


def test_a_claim_of_a_huge_array_is_refused_before_it_is_believed():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<i8", "fortran_order": False, "shape": (10**12,)}
    )
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("version.npy", header.getvalue())
    with pytest.raises(InputError, match="1000000000000"):
        dictionaries.load("a.npz")


@given(st.integers(-1500, 700), st.binary(min_size=1, max_size=4), st.booleans())
def test_damaged_bytes_give_a_clear_error_or_the_same_dictionary(at, junk, cut):
    data = SHIPPED.read_bytes()
    Path("a.npz").write_bytes(data[:at] + junk + (b"" if cut else data[at:][len(junk) :]))
    with contextlib.suppress(InputError):
        opened = dictionaries.load("a.npz").weights
        assert all(
            np.array_equal(opened[name], array)
            for name, array in dictionaries.load("auto").weights.items()
        )


@given(st.integers(0, 2**32))
@pytest.mark.slow
def test_any_weights_that_are_allowed_give_finite_sound(seed):
    rng, arrays = np.random.default_rng(seed), {}
    for name, shape in VERSION_1.items():
        ends = (
            (2e-12, 100 if name == "sparsity" else 1e4)
            if dictionary_format.NAMES[1][name] in dictionary_format.POSITIVE
            else (-1e4, 1e4)
        )
        arrays[name] = np.broadcast_to(rng.choice(ends, shape if rng.random() < 0.5 else ()), shape)
    audio = mixture(seconds=0.5)
    out = Engine(44100, dictionary=save(**arrays), drums_db=6, kick_db=-60).process(audio)
    assert np.abs(out).max() < 5
