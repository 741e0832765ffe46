"""The picture passes untouched, and the sound stays in time with it."""

from pathlib import Path

import numpy as np
import pytest

from rtsep.media.reading import open_audio
from tests.media.making import PICTURE, convert, heard, joined, lag, noise, pitches, probe, tones
from tests.support import one_error, read

pytestmark = pytest.mark.usefixtures("ffmpeg")


def picture(path):
    """Each decoded frame's digest."""
    lines = (
        convert("-i", path, "-map", "0:V", "-vsync", "passthrough", "-f", "framemd5", "-")
        .decode()
        .splitlines()
    )
    return [line.rpartition(",")[2] for line in lines if line[0] != "#"]


def delay_s(path, sound):
    """How long after the picture starts `sound` does, to a player."""
    frames = probe(path, "-show_entries", "frame=stream_index,media_type,pts_time")["frames"]
    first = {
        each["media_type"]: float(each["pts_time"]) for each in frames[::-1] if "pts_time" in each
    }
    audio = np.frombuffer(
        convert("-i", path, "-map", "0:a:0", "-ac", 1, "-ar", 48000, "-f", "f32le", "-"), "<f4"
    )
    return first["audio"] - first["video"] + lag(sound, audio) / 48000


@pytest.mark.parametrize(
    ("given", "made", "offset_s"),
    [
        ("a.mp4", "b.mp4", 0),
        ("a.mp4", "b.mkv", 0.5),
        ("a.mov", "b.mov", 0.5),
        ("a.mkv", "b.mkv", 0.5),
        ("a.mkv", "b.mp4", -0.4),
        ("a.webm", "b.webm", 0.5),
        ("a.ts", "b.mp4", 0.2),
    ],
)
@pytest.mark.slow
def test_the_picture_is_copied_and_the_sound_keeps_time(cli, given, made, offset_s):
    sound = read(noise("sound.wav", 48000, 1.5, 1))[0]
    convert(
        "-itsoffset",
        max(-offset_s, 0),
        *PICTURE,
        "-itsoffset",
        max(offset_s, 0),
        "-i",
        "sound.wav",
        "-pix_fmt",
        "yuv420p",
        given,
    )
    status, output = cli("render", given, "-o", made)
    assert status == 0 and "warning" not in output, output
    assert picture(made) == picture(given) and len(picture(made)) >= 50
    assert delay_s(made, sound) == pytest.approx(delay_s(given, sound), abs=0.0015)


def test_sound_alone_starts_with_the_picture_and_keeps_its_gaps():
    noise("sound.wav", 48000, 1)
    convert(*PICTURE, "-itsoffset", 0.5, "-i", "sound.wav", "-c:a", "flac", "late.mkv")
    assert np.array_equal(heard("late.mkv"), np.pad(read("sound.wav"), [(0, 0), (24000, 0)]))
    convert(
        *PICTURE,
        "-i",
        "sound.wav",
        "-af",
        "asetpts='PTS+gte(T,0.5)*0.25/TB'",
        "-c:a",
        "pcm_s16le",
        "gap.mkv",
    )
    source = open_audio(Path("gap.mkv"))
    assert source.frames == pytest.approx(60000, abs=48) and "gaps" in source.notes[0]


def test_the_default_track_is_used_and_the_others_ride_along(cli):
    Path("words.srt").write_text("1\n00:00:00,100 --> 00:00:00,900\nHello\n")
    inputs = ("-i", tones("one.wav", 300), "-i", tones("two.wav", 500, 700), "-i", "words.srt")
    flags = "-map 0 -map 1 -map 2 -map 3 -c:a flac -disposition:a:0 0 -disposition:a:1 default"
    convert(*PICTURE, *inputs, *flags.split(), "-metadata:s:a:1", "language=fin", "a.mkv")
    assert pitches(heard("a.mkv"), 44100) == [500, 700]
    status, output = cli("render", "a.mkv", "-o", "b.mkv")
    tracks = probe("b.mkv")["streams"]
    assert status == 0 and "2 sound tracks" in output
    assert [(each["codec_type"], each.get("channels")) for each in tracks] == [
        ("video", None),
        ("audio", 2),
        ("audio", 1),
        ("subtitle", None),
    ]
    assert tracks[1]["tags"]["language"] == "fin" and tracks[1]["disposition"]["default"]
    assert "no place for track 4" in cli("render", "a.mkv", "-o", "b.mp4")[1]


@pytest.mark.slow
def test_a_phones_rotation_timecode_and_keys_pass(cli):
    convert(
        *PICTURE,
        "-i",
        noise("a.wav", 48000),
        "-c:v",
        "libx265",
        "-x265-params",
        "log-level=none",
        "-tag:v",
        "hvc1",
        "plain.mov",
    )
    flags = "-c copy -metadata:s:v rotate=90 -timecode 01:00:00:05 -movflags use_metadata_tags"
    convert(
        "-i", "plain.mov", *flags.split(), "-metadata", "com.apple.quicktime.make=Phone", "a.mov"
    )
    assert cli("render", "a.mov", "-o", "b.mov")[0] == cli("split", "a.mov")[0] == 0
    given, made = probe("a.mov"), probe("b.mov")
    for key in ("side_data_list", "codec_tag_string"):
        assert made["streams"][0][key] == given["streams"][0][key]
    assert made["streams"][0]["tags"]["timecode"] == "01:00:00:05"
    assert made["format"]["tags"]["com.apple.quicktime.make"] == "Phone"
    assert probe("stems/a/drums.wav")["format"]["tags"]["time_reference"] == str(
        int(3600.2 * 48000)
    )


def test_what_cannot_be_copied_is_refused(cli):
    convert(*PICTURE, "-i", noise("a.wav"), "a.mp4")
    one_error(cli("render", "a.mp4", "-o", "b.webm"), "b.webm", "h264", ".mkv")
    one_error(cli("render", joined("two.mp4", "a.mp4", "a.mp4"), "-o", "b.mp4"), "several videos")
    convert(*PICTURE, "mute.mp4")
    one_error(cli("render", "mute.mp4", "-o", "b.mp4"), "no audio")
    assert not [*Path().glob("b.*"), *Path().glob(".*")]


STATED = "codec_name profile width height pix_fmt display_aspect_ratio r_frame_rate color_range"
STATED += " color_space color_transfer color_primaries side_data_list"
HDR = "-color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc -color_range tv"
CLOCK = "-timecode 01:00:00:00"


@pytest.mark.parametrize(
    ("flags", "given", "made"),
    [
        ("-c:v libx264 -pix_fmt yuv420p", "a.mp4", "mp4 mov mkv"),
        (f"-c:v libx264 -pix_fmt yuv420p10le {HDR} {CLOCK}", "a.mov", "mov mp4 mkv"),
        (
            f"-c:v libx265 -x265-params log-level=none -pix_fmt yuv420p10le {HDR}",
            "a.mp4",
            "mp4 mkv",
        ),
        (f"-c:v libvpx-vp9 -pix_fmt yuv420p {HDR} -c:a libopus", "a.mkv", "mkv webm mp4"),
        (
            f"-c:v prores_ks -profile:v 4 -pix_fmt yuva444p10le {CLOCK} -c:a pcm_s24le",
            "a.mov",
            "mov",
        ),
        (
            f"-c:v dnxhd -profile:v dnxhr_lb -s 256x128 -pix_fmt yuv422p {CLOCK} -c:a pcm_s16be",
            "a.mov",
            "mov",
        ),
        (f"-c:v mjpeg -pix_fmt yuvj422p {CLOCK} -c:a pcm_f32le", "a.mov", "mov"),
        ("-c:v mpeg4 -c:a alac", "a.mp4", "mp4 mov"),
    ],
)
@pytest.mark.slow
def test_all_that_a_video_states_is_kept(cli, flags, given, made):
    convert(*PICTURE, "-i", noise("a.wav", 48000), *flags.split(), f"square{given[1:]}")
    convert(
        "-i",
        f"square{given[1:]}",
        "-map",
        "0:v",
        "-map",
        "0:a",
        "-c",
        "copy",
        "-aspect",
        "16:9",
        given,
    )
    old_picture, old_sound = probe(given)["streams"][:2]
    for extension in made.split():
        status, output = cli("render", given, "-o", f"b.{extension}", "--latency", "live")
        assert status == 0 and "warning" not in output, output
        new_picture, new_sound = probe(f"b.{extension}")["streams"][:2]
        keys = STATED.split() + ["codec_tag_string"] * given.endswith(extension)
        stated = {key: old_picture[key] for key in keys if key in old_picture}
        assert stated == {key: new_picture.get(key) for key in stated}
        assert stated["display_aspect_ratio"] == "16:9" and picture(f"b.{extension}") == picture(
            given
        )
        labels = {key.lower(): text for key, text in new_picture.get("tags", {}).items()}
        assert labels.get("timecode") == ("01:00:00:00" if CLOCK in flags else None)
        if "pcm" in flags or "alac" in flags:
            assert new_sound["codec_name"] == old_sound["codec_name"]


def with_dolby_vision(path):
    """Puts a record for profile 8.4 in place of a box of the same size, so that nothing moves."""
    data = Path(path).read_bytes()
    at = data.index(b"pasp") - 4
    size = sum(int.from_bytes(data[n : n + 4]) for n in (at, at + 16))
    assert data[at + 20 : at + 24] == b"btrt"
    record = bytes([1, 0, 8 << 1, 4 << 3 | 0b101, 4 << 4]).ljust(size - 8, b"\0")
    Path(path).write_bytes(data[:at] + size.to_bytes(4) + b"dvvC" + record + data[at + size :])


@pytest.mark.parametrize("extension", ["mp4", "mov", "mkv"])
@pytest.mark.slow
def test_a_dolby_vision_record_is_kept_or_named(cli, extension):
    flags = "-c:v libx265 -x265-params log-level=none -pix_fmt yuv420p10le -tag:v hvc1"
    convert(*PICTURE, "-i", noise("a.wav", 48000), *flags.split(), "a.mp4")
    with_dolby_vision("a.mp4")
    assert "DOVI" in str(probe("a.mp4"))
    _, output = cli("render", "a.mp4", "-o", f"b.{extension}", "--latency", "live")
    assert ("DOVI" in str(probe(f"b.{extension}"))) != ("DOVI" in output), output
    assert extension == "mov" or "DOVI" not in output


def test_a_loss_that_nobody_foresaw_is_named(cli, monkeypatch):
    flags = "-aspect 16:9 -c:v libvpx-vp9 -pix_fmt yuv420p -c:a flac -metadata mood=blue"
    convert(*PICTURE, "-i", noise("a.wav", 48000), *flags.split(), "a.mkv")
    monkeypatch.setattr("rtsep.media.muxing._Passengers._describe", lambda *_: None)
    monkeypatch.setattr("rtsep.media.tags.mp4._atoms", lambda *_: {})
    status, output = cli("render", "a.mkv", "-o", "b.mp4", "--latency", "live")
    assert status == 0 and all(word in output for word in ("aspect ratio", "MOOD", "lossless"))


@pytest.mark.parametrize("extension", ["mkv", "flac", "mov"])
def test_quicktimes_keys_reach_other_formats(cli, extension):
    flags = "-metadata title=Gig -metadata venue=Cellar -movflags use_metadata_tags"
    convert(*PICTURE, "-i", noise("a.wav", 48000), *flags.split(), "a.mov")
    assert cli("render", "a.mov", "-o", f"b.{extension}", "--latency", "live")[0] == 0
    assert {"Gig", "Cellar"} <= {*probe(f"b.{extension}")["format"]["tags"].values()}
