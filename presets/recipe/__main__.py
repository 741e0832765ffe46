"""python -m presets.recipe CORPUS WORK: fits each round in turn, and writes the dictionaries."""

import argparse
import sys
from pathlib import Path

from presets.recipe import corpus, rounds
from rtsep.errors import InputError
from rtsep.media import naming
from rtsep.store import dictionaries


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m presets.recipe", description=__doc__)
    parser.add_argument("corpus", type=Path, help="the folder that holds train, more and songs")
    parser.add_argument("work", type=Path, help="a folder for 20 GB of music and checkpoints")
    parser.add_argument("-o", "--output", type=Path, default=Path("presets"), help="a folder")
    parser.add_argument("--songs", type=Path, help="a folder of your own finished songs")
    parser.add_argument("--multitracks", type=Path, help="one laid out as MUSDB18-HQ is")
    parser.add_argument("--start", help="a dictionary to go on from, in place of the early rounds")
    parser.add_argument("--after", choices=rounds.ROUNDS, help="the round that --start stands for")
    parser.add_argument("--scale", type=float, default=1, help="a share of the steps, for a trial")
    options = parser.parse_args()
    try:
        if not (options.corpus / "train").is_dir():
            raise InputError(f"{options.corpus} has no folder train. See presets/README.md.")
        if differences := [*corpus.differences(options.corpus)]:
            print(f"warning: {len(differences)} files are not as listed: {differences[0]}.")
        if bool(options.start) != bool(options.after):
            raise InputError("--start and --after go together.")
        if options.start:
            rounds.stand_in(dictionaries.load(options.start), options.work, options.after)
        own_songs = [*naming.find([options.songs])] if options.songs else []
        gathered = corpus.gather(options.corpus, own_songs, options.multitracks)
        rounds.run(gathered, options.work, options.output, options.scale)
    except InputError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
