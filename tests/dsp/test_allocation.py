"""Counts the C library's allocations while the audio callback, and so the whole engine, runs."""

import os
import subprocess
import sys
from pathlib import Path

COUNTER = """
#include <stddef.h>
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
static __thread long count;
void *malloc(size_t n) { count++; return __libc_malloc(n); }
void *calloc(size_t n, size_t m) { count++; return __libc_calloc(n, m); }
void *realloc(void *p, size_t n) { count++; return __libc_realloc(p, n); }
typedef int Callback(long, long, long, long, long, long);
long allocations(Callback *f, long in, long out, long n, long data) {
    long before = count;
    f(in, out, n, 0, 0, data);
    return count - before;
}
"""
PROGRAM = """
import ctypes, numba, numpy as np, rtsep
from rtsep.dsp.base import native
from rtsep.live.audio.shared import CALLBACK
from rtsep.live.audio.shared_memory import Memory

allocations = ctypes.CDLL(None).allocations
allocations.argtypes = [ctypes.c_long] * 5
callback = native.address(native.library(CALLBACK).callback)
signature = numba.intc(*[numba.intp] * 6)
wasteful = numba.cfunc(signature)(lambda a, b, n, c, d, e: np.ones(n).sum())
assert allocations(wasteful.address, 0, 0, 99, 0) > 0
for rate, channels, latency in [(8000, 1, "monitor"), (48000, 2, "live"), (192000, 8, "studio")]:
    engine = rtsep.Engine(rate, channels, latency=latency, dictionary="auto", kick_db=-9)
    sizes = {"take": (channels + 2, 9999), "played": (4 * channels, 9999)}
    sizes |= dict.fromkeys(["sent 0", "wet 0 0"], (3 * channels, 9999))
    memory = Memory()
    memory.make_rings(sizes | dict.fromkeys(["sent 1", "wet 1 0"], (1, 9999)))
    core = engine._core
    core.move_to(memory.state)
    memory.attach()
    s = memory.shared
    memory.ring("played").append(np.full((4 * channels, 9999), 0.1, "f"))
    s.channels.device_inputs, s.limiter.ceiling = channels, 0.1
    s.channels.device_outputs = s.channels.output_count = s.thru.count = s.playback.gain = 1
    # A worker that has answered the first blocks, and is waited for in vain after those.
    s.workers.last_cue = s.workers.cues[1].uses = s.workers.dry_gain = 1
    s.workers.wait_share, back = 0.01, s.inserts[0].returns[0]
    back.is_on, back.latency, back.wet.written = 1, 50, 2000
    noise = np.random.default_rng(0).standard_normal((rate, channels), np.float32)
    out = np.zeros(rate, np.float32)
    for frames in (1, 128, rate):
        core.set({'drums_db': core.get('drums_db') - 3})
        core.use(rtsep.store.dictionaries.load("rock"))
        buffers = noise.ctypes.data, out.ctypes.data
        print(allocations(callback, *buffers, frames, s.array.ctypes.data))
    assert out.any()
"""


def test_the_audio_path_allocates_nothing(compiler):
    Path("counter.c").write_text(COUNTER)
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-ftls-model=initial-exec", "counter.c", "-o", "counter.so"],
        check=True,
    )
    environment = os.environ | {"LD_PRELOAD": str(Path("counter.so").absolute())}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["0"] * 9, done.stderr
    assert done.returncode == 0, done.stderr
