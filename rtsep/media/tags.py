"""Carries a file's tags and cover art over to another file, as far as its format has them."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import mediafile
import soundfile

from rtsep.media.reading import sound_file

# libsndfile's names for the tags that it knows, and mediafile's.
_COMMON = {
    "title": "title",
    "artist": "artist",
    "album": "album",
    "genre": "genre",
    "date": "date",
    "tracknumber": "track",
    "comment": "comments",
    "copyright": "copyright",
}
# A remix has another loudness, encoder and fingerprint.
_STALE = ("rg_", "r128_", "encoder", "acoustid")


class Tags:
    """libsndfile knows the native tags of WAV, AIFF and CAF. mediafile knows all the others."""

    def __init__(self, path: Path) -> None:
        self._fields: dict[str, Any] = {}
        native: dict[str, str] = {}
        with suppress(soundfile.LibsndfileError), sound_file(path) as sound:
            native = {name: getattr(sound, name) for name in _COMMON}
        # Broken tags, of which there is no end of kinds, must not cost anyone their audio.
        with suppress(Exception):
            tagged = mediafile.MediaFile(path)
            for name in tagged.fields():
                stale = name.startswith(_STALE) or name == "art"  # `images` has the art too.
                if not stale and (value := getattr(tagged, name)):
                    self._fields[name] = value
        self._native = {
            name: text
            for name, field in _COMMON.items()
            if (text := str(self._fields.get(field) or native.get(name, "")))
        }

    def label(self, sound: soundfile.SoundFile) -> None:
        """Before the audio is written. libsndfile's own MP3 tags are Latin-1, so those wait."""
        if sound.format == "MP3":
            for name in ("title", "artist", "album", "genre", "comment"):
                if name in self._native:
                    self._fields.setdefault(_COMMON[name], self._native[name])
            return
        for name, text in self._native.items():
            with suppress(soundfile.LibsndfileError):
                setattr(sound, name, text[:2000])

    def complete(self, path: Path) -> None:
        """After the audio is written."""
        if not self._fields:
            return
        try:
            tagged = mediafile.MediaFile(path)
        except mediafile.UnreadableFileError:
            return  # CAF and RF64 have only their native tags.
        for name in tagged.sorted_fields():
            if name in self._fields:
                with suppress(ValueError, TypeError):
                    setattr(tagged, name, self._fields[name])
        try:
            tagged.save()
        except mediafile.UnreadableFileError as error:
            raise OSError(f"its tags could not be saved ({error})") from None
