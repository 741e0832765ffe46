"""Prints the CPU seconds of each block of `live`, in whichever rtsep is on the path.

Its arguments are a .npy file of audio, its rate and the size of a block.
"""

import sys
import time

import numpy as np

import rtsep

if __name__ == "__main__":
    audio, rate, size = np.load(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
    blocks = [block.copy() for block in np.split(audio, range(size, audio.shape[1], size), 1)]
    engine, clock = rtsep.Engine(rate, 2, drums_db=6), []
    engine.process(blocks[0])
    for block in blocks:
        clock.append(time.thread_time())
        engine.process(block)
    print(*np.diff([*clock, time.thread_time()]))
