import json
import os
import re
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtsep
from rtsep.media import naming
from tests.media.making import PICTURE, convert, noise


def put(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        noise(name, 8000, 0.1, format="WAV")


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_a_library_is_rendered_whole_and_what_is_left_out_is_named(cli, ffmpeg):
    put("in/a.wav", "in/...And More/b.wav", "in/.38 Special/c.wav", "in/no extension", "far/d.wav")
    put("in/.hidden.wav", "in/.Trash/e.wav")
    convert("-i", "in/a.wav", "in/gig.mkv", "in/phone.mov")
    convert(*PICTURE, "in/mute.mp4")
    Path("in/notes.txt").write_text("words", "utf-16")
    for name, target in (("linked", "../far"), ("loop", "."), ("0.wav", "a.wav")):
        Path("in", name).symlink_to(target)
    status, output = cli("render", "in", "-o", "out", "--summary", "s.json")
    made = sorted(path.relative_to("out").as_posix() for path in Path("out").rglob("*.wav"))
    assert status == 0
    assert made == [
        "...And More/b.wav",
        ".38 Special/c.wav",
        "a.wav",
        "gig.wav",
        "linked/d.wav",
        "no extension.wav",
        "phone.wav",
    ]
    left = {
        Path(each["path"]).name for each in json.loads(Path("s.json").read_text())["passed_over"]
    }
    assert left == {".hidden.wav", ".Trash", "mute.mp4", "notes.txt", "loop", "0.wav"}
    assert all(name in output for name in left)


def test_python_hears_of_what_is_left_out(caplog):
    put("in/a.wav", "in/.b.wav")
    assert len(rtsep.render_files("in", "out", format="mp3", bitrate=64)) == 1
    assert ".b.wav (hidden)" in caplog.text


def test_a_drive_without_inode_numbers_still_has_many_files(cli, monkeypatch):
    put("in/a.wav", "in/b.wav", "in/x/c.wav", "in/y/d.wav")
    stat = os.stat

    def without_inode(*call, **options):
        status = stat(*call, **options)
        return os.stat_result((status.st_mode, 0, *status[2:]))

    monkeypatch.setattr(os, "stat", without_inode)
    assert "4 done" in cli("render", "in", "-o", "out")[1]


@given(
    st.lists(
        st.lists(
            st.sampled_from([*'. aA:?"\\\n', "con", "COM1", "é" * 130]), min_size=1, max_size=4
        ).map("".join),
        min_size=1,
        max_size=5,
        unique=True,
    ),
    st.booleans(),
)
def test_names_are_safe_on_windows_and_distinct(stems, as_folders):
    places = naming.find([Path(f"{stem}.wav") for stem in stems], as_folders=as_folders).values()
    names = [str(place) if as_folders else f"{place}.wav" for place in places]
    assert len({name.casefold() for name in names}) == len(stems)
    for name in names:
        assert not re.search(r'[:?"\\\n]|[. ]$|^(con|com1) *(\.|$)', name, re.I)
        assert len(os.fsencode(name)) <= 255


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot hold these inputs")
def test_stems_folders_end_in_neither_a_dot_nor_a_space(cli, song):
    for name in ("Wait....wav", "Hello .wav", "aux.wav"):
        shutil.copy(song, name)
    assert cli("split", "Wait....wav", "Hello .wav", "aux.wav")[0] == 0
    assert sorted(os.listdir("stems")) == ["Hello", "Wait", "aux_"]
