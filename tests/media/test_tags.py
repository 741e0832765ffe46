"""Tags, art, cue points and timecode, as other readers see them."""

import struct
from itertools import pairwise
from pathlib import Path

import mediafile
import mutagen
import pytest
from mutagen import id3

from rtsep.media import chunks, formats, tags, writing
from rtsep.media.reading import open_audio
from tests.media.making import convert, joined, noise, probe

PNG = b"\x89PNG\r\n\x1a\n" + bytes(range(99))
FIELDS = {
    "TITLE": ["Ünï 鼓"],
    "ARTIST": ["One", "Two"],
    "DATE": ["1999"],
    "BPM": ["127.5"],
    "KEY": ["8A"],
    "PERFORMER": ["Someone"],
    "COMMENT": ["two\nlines"],
    "TRACKNUMBER": ["3"],
    "TRACKTOTAL": ["12"],
    "MUSICBRAINZ_TRACKID": ["0-1"],
}


def carry(*names):
    """From each file to the next. Returns the last one's warnings."""
    for given, made in pairwise(names):
        source = open_audio(Path(given))
        labels = tags.read(source)
        assert not labels.broken
        with writing.create(
            Path(made), source.rate, source.channels, source.frames, source=source, labels=labels
        ) as sink:
            sink.write(source.read())
    return sink.notes


def flac(**fields):
    tagged = mutagen.File(noise("a.flac", 48000, 1))
    tagged.update(fields)
    tagged.save()
    return tagged


@pytest.mark.parametrize("extension", formats.FORMATS)
def test_tags_and_art_come_back_unchanged_from_every_format(extension):
    tagged, picture = flac(**FIELDS, REPLAYGAIN_TRACK_GAIN="-3 dB"), mutagen.flac.Picture()
    picture.data, picture.mime, picture.type = PNG, "image/png", 3
    tagged.add_picture(picture)
    tagged.save()
    notes = carry("a.flac", f"b.{extension}")
    carry(f"b.{extension}", "c.flac")
    back, single = mutagen.File("c.flac"), extension in ("caf", "mka", "mkv", "webm")
    assert {name.upper(): texts for name, texts in back.items()} == FIELDS | (
        {"ARTIST": ["One; Two"]} if single else {}
    )
    if extension in ("caf", "webm"):
        assert "cover art" in notes[0]
    else:
        assert [each.data for each in back.pictures] == [PNG] and not notes
    if not single:
        other = mediafile.MediaFile(f"b.{extension}")
        assert (other.title, other.track, other.tracktotal, other.art) == ("Ünï 鼓", 3, 12, PNG)


def test_stems_get_the_tags_too_and_a_year_stays_a_year(cli):
    flac(**FIELDS)
    assert cli("split", "a.flac", "--format", "mp3")[0] == 0
    for stem in ("drums", "harmonic"):
        frames = id3.ID3(f"stems/a/{stem}.mp3")
        assert (str(frames["TDRC"]), frames["TPE1"].text) == ("1999", ["One", "Two"])


@pytest.mark.parametrize("version", [3, 4])
def test_a_dj_programs_markers_pass_byte_for_byte(version):
    carry(noise("a.wav"), "a.mp3")
    frames, markers = id3.ID3(), bytes(range(256)) + b"\xff\xe0"
    frames.add(id3.GEOB(0, "application/octet-stream", "", "Serato Markers2", markers))
    frames.add(id3.PRIV("TRAKTOR4", markers))
    frames.add(id3.POPM("me", 196))
    frames.add(id3.TXXX(3, "replaygain_track_gain", "-3 dB"))
    frames.save("a.mp3", v2_version=version)
    assert not carry("a.mp3", "b.aiff", "c.wav", "d.mp3")
    del frames["TXXX:replaygain_track_gain"]
    assert dict(id3.ID3("d.mp3")) == dict(frames) and id3.ID3("d.mp3").version[1] == version
    assert "TRAKTOR4" in carry("a.mp3", "e.flac")[0]
    assert mutagen.File("e.flac")["SERATO_MARKERS_V2"][0].startswith("YXBwbGljYXRpb24vb2N0ZXQt")
    carry("e.flac", "f.m4a", "g.mp3")
    assert id3.ID3("g.mp3")["GEOB:Serato Markers2"].data == markers


def cued_wav():
    points = b"".join(
        struct.pack("<II4sIII", n, at, b"data", 0, 0, at) for n, at in ((7, 4800), (9, 24000))
    )
    labels = b"adtl" + b"labl\x0a\0\0\0\7\0\0\0Verse\0" + b"labl\x09\0\0\0\x09\0\0\0Drop\0\0"
    bext = b"Take 3".ljust(338, b"\0") + struct.pack("<Q", 172800000).ljust(264, b"\0")
    extra = [(b"cue ", struct.pack("<I", 2) + points), (b"LIST", labels), (b"bext", bext)]
    extra += [(b"smpl", bytes(60)), (b"iXML", b"<BWFXML/>")]
    chunks.append(noise("a.wav", 48000, 1), extra)
    return extra


def test_a_wavs_own_chunks_are_copied_as_they_are():
    extra = cued_wav()
    assert not carry("a.wav", "b.wav")
    assert all(
        name + struct.pack("<I", len(body)) + body in Path("b.wav").read_bytes()
        for name, body in extra
    )
    assert "sampler loops, iXML" in carry("a.wav", "b.flac")[0]


@pytest.mark.parametrize("extension", sorted(formats.FORMATS.keys() - {"wav"}))
def test_cue_points_and_timecode_come_back_from_every_format(ffmpeg, extension):
    def marks(path):
        chapters = probe(path)["chapters"]
        return [
            (float(each["start_time"]), title)
            for each in chapters
            if (title := each.get("tags", {}).get("title"))
        ]

    cued_wav()
    carry("a.wav", f"b.{extension}", "c.wav")
    assert sorted(set(marks("c.wav"))) == [(0.1, "Verse"), (0.5, "Drop")]
    assert len(tags.read(open_audio(Path("c.wav"))).cues) == 2
    if extension not in ("aif", "aiff", "caf"):  # FFmpeg does not read theirs.
        assert [title for _, title in marks(f"b.{extension}")] == ["Verse", "Drop"]
    labels = probe("c.wav")["format"]["tags"]
    assert (labels["time_reference"], labels["comment"]) == ("172800000", "Take 3")


def test_timecode_follows_a_change_of_rate(ffmpeg):
    convert(
        "-i", noise("a.wav"), "-write_bext", 1, "-metadata", "time_reference=158760000", "b.wav"
    )
    carry("b.wav", "c.opus", "d.wav")
    assert probe("d.wav")["format"]["tags"]["time_reference"] == str(3600 * 48000)


@pytest.mark.parametrize("name", ["a.webm", "a.wma", "a.wv", "a.wav", "a.aiff", "a.caf", "a.mov"])
def test_other_programs_titles_are_read(ffmpeg, name):
    convert("-i", noise("plain.wav", seconds=0.3), "-metadata", "title=Tïtle", name)
    carry(name, "b.flac")
    assert mutagen.File("b.flac")["title"] == ["Tïtle"]


def test_broken_tags_cost_a_warning_and_no_audio(cli):
    flac(TITLE="Kept", METADATA_BLOCK_PICTURE="???")
    status, output = cli("render", joined("x.flac", "a.flac"), "-o", "b.flac")
    assert status == 0 and "tags are damaged" in output
    assert mutagen.File("b.flac")["title"] == ["Kept"]


def test_a_label_in_a_legacy_code_page_is_carried(ffmpeg):
    convert("-i", noise("a.wav"), "-metadata", "title=Bj-rk", "a.mka")
    joined("b.mka", Path("a.mka").read_bytes().replace(b"Bj-rk", b"Bj\xf6rk"))
    carry("b.mka", "c.flac")
    assert mutagen.File("c.flac")["title"] == ["Björk"]
