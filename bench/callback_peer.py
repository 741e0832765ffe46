"""Times blocks for `callbacks.py`, with whichever rtsep is on the path. It takes orders by line."""

import gc
import json
import sys
import time

import numpy as np

import rtsep

_WARM_UP_S = 13


def main() -> None:
    audio, rate = np.load(sys.argv[1]), int(sys.argv[2])
    engines, positions = {}, {}
    gc.disable()
    for line in sys.stdin:
        latency, block, count, is_asleep = json.loads(line)
        if latency not in engines:
            engines[latency] = rtsep.Engine(rate, 2, latency=latency, drums_db=6)
            positions[latency] = _WARM_UP_S * rate // 8192 * 8192
            engines[latency].process(audio[:, : positions[latency]].copy())
        count *= 2  # The first half only brings the caches to their usual state.
        frames = positions[latency] + np.arange(count * block)
        positions[latency] += count * block
        blocks = [part.copy() for part in np.split(audio.take(frames, 1, mode="wrap"), count, 1)]
        costs = []
        for index, part in enumerate(blocks):
            if is_asleep and index > count // 2 - 8:
                time.sleep(block / rate)
            start = time.thread_time()
            engines[latency].process(part)
            costs.append(time.thread_time() - start)
        print(json.dumps(costs[count // 2 :]), flush=True)


if __name__ == "__main__":
    main()
