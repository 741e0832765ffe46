"""python -m bench SONGS [TOPIC...]: prints each topic's figures as Markdown tables."""

import argparse
import importlib
import os
import sys
from pathlib import Path

_TOPICS = {
    "quality": "drums SDR beside librosa, a constant gain and the true-stem mask",
    "speed": "CPU time of stereo 128-frame blocks beside librosa",
    "callbacks": "how even the blocks' costs are, beside another checkout (--release)",
    "stages": "the cost of each stage, and how much of its assembly is vector code",
    "robustness": "the band, drums and voices alone, other levels and rates, and an hour's stream",
    "artefacts": "BSS Eval, the error of a 6 dB remix, pre-echo and modulation",
    "memory": "what recall invents in a break, and carries into the next song",
    "drumless": "what is left of the drums and the band at each depth, as an ear weighs it",
    "loops": "offline beside studio, on looped mixes, on very short clips and on the worst song",
    "genres": "each genre's dictionary and auto, against the universal one",
    "ablations": "what each stage adds (and with --work, each part of the front end)",
    "pieces": "the kit pieces as stems and as knobs, on kits not trained on (needs --corpus)",
    "stored": "dictionaries that releases learned, beside a checkout of one (--release)",
    "slowing": "whether hits stay whole and in time when the player changes speed",
    "player": "under JACK: how soon a slowed song answers, and gaps while its knobs move",
    "soundcheck": "rtsep learn on each song's first half, measured on its second",
    "rehearsal": "the same with --songs, from the finished first half",
    "methods": "the papers' methods, and their claims (libnmfd too, with --libnmfd)",
    "kick": "how much of a hip-hop song's deep kick each of them finds",
    "scaling": "their memory and time on one and on five minutes",
    "hosts": "Separator and the VST3 beside the bare engine",
    "daw": "the VST3 in a headless Ardour project, beside Separator",
    "files": "memory and time for a minute and an hour, and two jobs beside one",
    "cores": "one song on all the cores, beside another checkout (--release)",
    "library": "2,000 short files in mixed formats, and a Dask worker that is killed",
    "start": "cold and warm starts, beside a release wheel and another checkout (--release)",
    "effects": "an empty rack, and under JACK: plugins' delay, misses, crashes and switches",
    "live": "under JACK: first sound, the time from a CC to the sound, and a soak",
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m bench",
        epilog="topics:\n" + "\n".join(f"  {name:<12}{what}" for name, what in _TOPICS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("songs", type=Path, help="a folder of songs with stems, or MUSDB18-HQ")
    parser.add_argument("topics", nargs="*", help="normally quality and speed")
    parser.add_argument("--corpus", type=Path, help="the training corpus's folder train")
    parser.add_argument("--work", type=Path, help="the recipe's folder of rendered mixtures")
    parser.add_argument(
        "--release", type=Path, help="another checkout, for the topics that name it"
    )
    parser.add_argument("--libnmfd", type=Path, help="the Python of a venv that has libnmfd")
    parser.add_argument("--soak", type=float, default=10, help="minutes, for live and effects")
    parser.add_argument("--picture", type=Path, help="a PNG file, for the topic drumless")
    options = parser.parse_args()
    # Every peer gets one core. This must be set before NumPy loads.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

    from bench import songs
    from rtsep.errors import InputError, unknown

    try:
        for topic in set(options.topics) - _TOPICS.keys():
            raise InputError(unknown("topic", topic, _TOPICS))
        found = songs.find(options.songs)
        for topic in options.topics or ["quality", "speed"]:
            importlib.import_module(f"bench.{topic}").run(found, options)
    except InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
