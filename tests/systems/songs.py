"""Makes one song in the formats that people have, with a title, and a timecode on the video.

For a system that has no ffmpeg, run this elsewhere and name the folder in `RTSEP_SONGS`:

    python -m tests.systems.songs FOLDER
"""

import sys
from pathlib import Path

import soundfile

from tests.media.making import PICTURE, convert
from tests.support import mixture

TITLE = "Björk 鼓"
SONGS = ("a.flac", "b.m4a", "c.mp3", "d.mov")


def make(folder):
    folder.mkdir(exist_ok=True)
    soundfile.write(folder / "song.wav", 0.5 * mixture(48000, 2, 2).T, 48000)
    titled = ("-i", folder / "song.wav", "-metadata", f"title={TITLE}")
    for name in SONGS[:3]:
        convert(*titled, folder / name)
    convert(*PICTURE, *titled, "-timecode", "01:00:00:05", "-pix_fmt", "yuv420p", folder / SONGS[3])


if __name__ == "__main__":
    make(Path(sys.argv[1]))
