import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsep import Engine, InputError, Separator
from rtsep.store import presets, storage
from tests.support import ROOT, mixture, write_preset

VERSION_1 = (ROOT / "tests/data/version-1.toml").read_text(encoding="utf-8")


def test_a_version_1_preset_opens_whole():
    preset = presets.parse(VERSION_1, Path("stage.toml"))
    assert (preset.description, preset.dictionary, preset.latency) == (
        "Café set",
        "rock",
        "monitor",
    )
    assert (preset.knobs["drums_db"], preset.knobs["harmonic_db"], preset.knobs["bypass"]) == (
        -3.5,
        -60,
        1,
    )
    assert (preset.midi.channel, preset.midi.ports, preset.midi.programs) == (
        2,
        ("nano",),
        ("drumless", "b.toml"),
    )
    labels = [binding.label for binding in preset.midi.bindings]
    assert labels == ["CC 1 fine ch 3", "CC 9 rel", "bend", "note 36 held", "CC 74"]
    assert Separator(preset).output[0].cutoff_frequency_hz == 900


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_preset_reads_the_same_however_it_was_saved(encoding, newline):
    Path("stage.toml").write_bytes(VERSION_1.replace("\n", newline).encode(encoding))
    assert presets.load("stage.toml") == presets.parse(VERSION_1, Path("stage.toml"))


@pytest.mark.parametrize("path", sorted(storage.SHIPPED.glob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_preset_plays_and_answers_to_the_default_faders(path):
    assert Separator(path.stem)(mixture(seconds=0.5), 44100).any()
    bound = {(binding.knob, binding.number) for binding in presets.load(path.stem).midi.bindings}
    assert {("drums_db", 20), ("harmonic_db", 21)} <= bound


def test_the_users_preset_hides_a_shipped_one_and_arguments_go_over_it(home):
    home.mkdir()
    write_preset("latency = 'studio'\n[knobs]\ndrums_db = -5\nkick_db = 2", home / "drumless.toml")
    engine = Engine(48000, preset="drumless", kick_db=1)
    assert (engine.drums_db, engine.kick_db, engine.latency) == (-5, 1, "studio")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("version = 2\nnew = 1", "Upgrade rtsep"),
        ("", "holds no settings"),
        ("[knobs]\ndrum_db = 1", 'no knob named "drum_db". Did you mean "drums_db"'),
        ("[knob]\ndrums_db = 1", 'Did you mean "knobs"'),
        ("drums_db = 1", r"under a line that says \[knobs\]"),
        ("[knobs]\ndrums_db = 1,5", "not valid TOML.*line 2"),
        ("[knobs]\ndrums_db = 99", "from -60 to 24"),
        ("knobs = 3", "knobs must be a table"),
        ("[[midi.map]]\nknob = 'decay'\ncc = 128", "number 1: cc must be from 0 to 127"),
        ("[[midi.map]]\nknob = 'decay'\ncc = 1\ntakover = true", 'Did you mean "takeover"'),
        ("[[midi.map]]\nknob = 'decay'\ncc = 1\ncurve = 'log'", "above zero"),
        ("[[midi.map]]\nknob = 'hall.mix'\ncc = 1\nrange = [0, 1]", 'no effect id named "hall"'),
        ("[[effects.drum]]\neffect = 'Gain'", 'Did you mean "drums"'),
        ("a = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("a" + ".a" * 400000 + " = 1", "nested too deeply"),
        ("#" * 2**21, "limit of 1 MB"),
    ],
    ids=range(16),
)
def test_a_broken_preset_is_named_with_its_cause(text, words):
    Path("bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{words}"):
        Separator("bad.toml")


VALUES = [
    "0",
    "-1",
    "1e400",
    "nan",
    "9" * 400,
    "true",
    "''",
    "'a.b'",
    '"\\u0000"',
    "[]",
    "[[]]",
    "[1, 1]",
    "[{}]",
    "{}",
    "1979-05-27",
]


@pytest.mark.parametrize("value", VALUES, ids=range(len(VALUES)))
def test_any_value_in_any_place_gives_a_clear_error_or_a_preset(value):
    lines, refused = VERSION_1.splitlines(), 0
    for index, line in enumerate(lines):
        if "=" in line:
            changed = [*lines[:index], f"{line.partition('=')[0]}= {value}", *lines[index + 1 :]]
            try:
                Separator(presets.parse("\n".join(changed), Path("a.toml")))
            except InputError:
                refused += 1
    assert refused > 10


@given(st.integers(0, len(VERSION_1)), st.integers(0, 30), st.binary(max_size=6))
def test_damaged_bytes_give_a_clear_error_or_knobs_in_range(at, length, junk):
    data = VERSION_1.encode()
    Path("a.toml").write_bytes(data[:at] + junk + data[at + length :])
    with contextlib.suppress(InputError):
        assert -60 <= Separator("a.toml").drums_db <= 24
