import contextlib
from pathlib import Path

import mido
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsep import InputError
from rtsep.methods import onsets

FORMS = [
    "seconds,instrument\n0.5,KD\n1.25,SD\n2,KD\n",
    "0.5,KD\n\n1.25,SD\n,\n2.0, kd \n",
    "Hits of take 2\nsep=;\nZeit;Trommel\n0,5;KD\n1,25;SD\n;\n2;KD",
    '"0,5","KD"\n"1,25","SD"\n"2","KD"',
    "0,5,KD\n1,25,SD\n2,0,KD",
    "0,5 KD\n1,25 SD\n2,0 KD",
    "# made by hand\n0.5   KD\n1.25  SD\n2e0   KD",
    "0,500000\t0,600000\tKD\n\\\t100.0\t200.0\n1,250000\t1,250000\tSD\n2,000000\t2,000000\tKD\n",
    "0.500000000,0.8,KD\n1.250000000,0.7,SD\n2.000000000,0.9,KD\n",
    ",label,time\n0,KD,0.5\n1,SD,1.25\n2,KD,2.0",
    "onset_ms,velocity,drum\n500,90,KD\n1250,80,SD\n2000,70,KD",
    "#,Name,Start\n1,KD,0.5\n2,SD,1.25\n3,KD,2",
    "# drum,time\nKD,0.5\nSD,1.25\nKD,2",
    "1\t0.5\tKD\n2\t1.25\tSD\n3\t2.0\tKD",
    ",0,1\n0,0.5,KD\n1,1.25,SD\n2,2.0,KD",
    "onset_id,frame,time,drum\n7,22050,0.5,KD\n8,55125,1.25,SD\n9,88200,2,KD",
    "KD,0.5,2\nSD,1.25",
    "KD|0:00.5\nSD|00:00:01.250\nKD|2 s",
    '<?xml version="1.0"?><sv><data><model sampleRate="1000"/><dataset>'
    '<point frame="500" label="KD"/>'
    '<point frame="1250" label="SD"/><point frame="2000" label="KD"/></dataset></data></sv>',
]


def read(data):
    Path("hits").write_bytes(data)
    return {label: times.tolist() for label, times in onsets.read(Path("hits")).items()}


@pytest.mark.parametrize("text", FORMS, ids=range(len(FORMS)))
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")]
)
def test_every_form_gives_the_same_hits(text, encoding, newline):
    assert read(text.replace("\n", newline).encode(encoding)) == {"kd": [0.5, 2], "sd": [1.25]}


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n1.25\n2",
        "0,5\n1,25\n2",
        ",0\n0,0.5\n1,1.25\n2,2.0",
        "1 0.5\n2 1.25\n3 2.0",
        "0.5 1.25 2",
        "0,5 1,25 2,0",
        "0,5;1,25;2",
        "[0.5, 1.25, 2.0]",
        "[0.5  1.25 2.  ]",
        "0.5 0.6\n1.25 1.3\n2 2.1",
        "time\n0,5\n1,25\n2,0",
        "0.5\t0.5\t\n1.25\t1.25\t\n2.0\t2.0\t",
    ],
)
def test_times_alone(text):
    assert read(text.encode()) == {"": [0.5, 1.25, 2]}


def test_midi_gives_the_drum_channel_by_note():
    song = mido.MidiFile(ticks_per_beat=500)
    notes = [(9, 36, 90, 500), (0, 60, 90, 0), (9, 36, 0, 100), (9, 38, 90, 650)]
    song.add_track().extend(
        mido.Message("note_on", channel=c, note=n, velocity=v, time=t) for c, n, v, t in notes
    )
    song.save("a.mid")
    assert read(Path("a.mid").read_bytes()) == {"36": [0.5], "38": [1.25]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.5,KD\noops,SD", 'line 2: "oops"'),
        ("0.5,KD\n-1,SD", "line 2"),
        ("-0.5,KD\n1.5,SD", "line 1"),
        ("time,label\nn/a,KD\n1.5,SD", 'line 2: "n/a"'),
        ("time,label\n#DIV/0!,KD\n1.5,SD", 'line 2: "#DIV/0!"'),
        ("#N/A,KD\n1.5,SD", "line 1"),
        ("time\n#WERT!\n1.5", "line 2"),
        ("0.5\n#VALUE!\n1.5", "line 2"),
        ("0.5x,KD\n1.5,SD", "line 1"),
        (",KD\n1.5,KD", "line 1"),
        ("0.5 1.25", "two hits"),
        ("time,label\n", "no onsets"),
        ("frame,label\n44100,KD", "in seconds"),
        ("<html>", "not a layer"),
    ],
)
def test_what_cannot_be_read_is_named(text, words):
    with pytest.raises(InputError, match=f"hits: .*{words}"):
        read(text.encode())


@given(
    st.sampled_from(FORMS),
    st.integers(0, 60),
    st.text('0123,.;:\t\n "e-\0<é', max_size=8),
    st.integers(0, 9),
)
def test_damaged_text_gives_a_clear_error_or_times(text, at, junk, dropped):
    with contextlib.suppress(InputError):
        found = read((text[:at] + junk + text[at + dropped :]).encode())
        assert all(0 <= seconds < float("inf") for times in found.values() for seconds in times)


def test_the_mdb_drums_annotations_read(shared):
    for path in (shared / "corpus/eval").glob("*/onsets.csv"):
        assert set(onsets.read(path)) <= {"kd", "sd", "hh", "tt", "cy", "ot"}
        assert sum(map(len, onsets.read(path).values())) == len(set(path.read_text().split())) - 1
