"""One field's name in each kind of tag. Any other goes under its own name, as a custom field."""

from typing import NamedTuple

ITUNES, SERATO = "----:com.apple.iTunes:", "----:com.serato.dj:"


class Names(NamedTuple):
    vorbis: str
    id3: str
    mp4: str
    info: str = ""
    """In a WAV's INFO list."""
    ffmpeg: str = ""


def _custom(vorbis: str, name: str) -> Names:
    return Names(vorbis, f"TXXX:{name}", ITUNES + name)


_TABLE = (
    Names("TITLE", "TIT2", "©nam", "INAM", "title"),
    Names("ARTIST", "TPE1", "©ART", "IART", "artist"),
    Names("ALBUM", "TALB", "©alb", "IPRD", "album"),
    Names("ALBUMARTIST", "TPE2", "aART", "", "album_artist"),
    Names("DATE", "TDRC", "©day", "ICRD", "date"),
    Names("GENRE", "TCON", "©gen", "IGNR", "genre"),
    Names("COMMENT", "COMM", "©cmt", "ICMT", "comment"),
    Names("COPYRIGHT", "TCOP", "cprt", "ICOP", "copyright"),
    Names("TRACKNUMBER", "TRCK", "trkn", "ITRK", "track"),
    Names("DISCNUMBER", "TPOS", "disk", "", "disc"),
    Names("COMPOSER", "TCOM", "©wrt", "IMUS", "composer"),
    Names("GROUPING", "TIT1", "©grp"),
    Names("LYRICS", "USLT", "©lyr"),
    Names("BPM", "TBPM", "tmpo"),
    Names("COMPILATION", "TCMP", "cpil"),
    Names("DESCRIPTION", "TXXX:DESCRIPTION", "desc", "ISBJ"),
    Names("ARTISTSORT", "TSOP", "soar"),
    Names("ALBUMSORT", "TSOA", "soal"),
    Names("TITLESORT", "TSOT", "sonm"),
    Names("ALBUMARTISTSORT", "TSO2", "soaa"),
    Names("COMPOSERSORT", "TSOC", "soco"),
    Names("INITIALKEY", "TKEY", ITUNES + "initialkey"),
    Names("ENGINEER", "TXXX:ENGINEER", ITUNES + "ENGINEER", "IENG"),
    Names("KEYWORDS", "TXXX:KEYWORDS", "keyw", "IKEY"),
    *(
        Names(vorbis, id3, ITUNES + vorbis)
        for vorbis, id3 in {
            "CONDUCTOR": "TPE3",
            "REMIXER": "TPE4",
            "LYRICIST": "TEXT",
            "LABEL": "TPUB",
            "ISRC": "TSRC",
            "SUBTITLE": "TIT3",
            "DISCSUBTITLE": "TSST",
            "LANGUAGE": "TLAN",
            "MEDIA": "TMED",
            "MOOD": "TMOO",
            "ORIGINALDATE": "TDOR",
            "ORIGINALARTIST": "TOPE",
            "ORIGINALALBUM": "TOAL",
            "RELEASEDATE": "TDRL",
            "ENCODEDBY": "TENC",
            "WEBSITE": "WOAR",
        }.items()
    ),
    Names("MUSICBRAINZ_TRACKID", "UFID:http://musicbrainz.org", ITUNES + "MusicBrainz Track Id"),
    _custom("MUSICBRAINZ_ALBUMID", "MusicBrainz Album Id"),
    _custom("MUSICBRAINZ_ARTISTID", "MusicBrainz Artist Id"),
    _custom("MUSICBRAINZ_ALBUMARTISTID", "MusicBrainz Album Artist Id"),
    _custom("MUSICBRAINZ_RELEASEGROUPID", "MusicBrainz Release Group Id"),
    _custom("MUSICBRAINZ_RELEASETRACKID", "MusicBrainz Release Track Id"),
    _custom("MUSICBRAINZ_WORKID", "MusicBrainz Work Id"),
    _custom("RELEASETYPE", "MusicBrainz Album Type"),
    _custom("RELEASESTATUS", "MusicBrainz Album Status"),
    _custom("RELEASECOUNTRY", "MusicBrainz Album Release Country"),
    # Serato keeps the same bytes in all three: bare in ID3, and as base64 in the others.
    Names("SERATO_MARKERS_V2", "GEOB:Serato Markers2", SERATO + "markersv2"),
    Names("SERATO_BEATGRID", "GEOB:Serato BeatGrid", SERATO + "beatgrid"),
    Names("SERATO_OVERVIEW", "GEOB:Serato Overview", SERATO + "overview"),
    Names("SERATO_ANALYSIS", "GEOB:Serato Analysis", SERATO + "analysisVersion"),
    Names("SERATO_AUTOGAIN", "GEOB:Serato Autotags", SERATO + "autgain"),
)


def names_in(kind: str) -> dict[str, str]:
    """From the Vorbis name to this kind's."""
    return {row.vorbis: name for row in _TABLE if (name := getattr(row, kind))}


def fields_of(kind: str) -> dict[str, str]:
    """From this kind's name to the Vorbis one."""
    return {name: field for field, name in names_in(kind).items()}
