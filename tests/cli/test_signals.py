import os
import signal
import subprocess
import sys

import pytest

PROGRAM = """
import signal, sys, time
from rtsep.cli import signals

class Finalised:
    def __del__(self):
        signal.raise_signal(int(sys.argv[1]))

signal.signal(signal.SIGINT, signal.default_int_handler)
signals.raise_exceptions()
try:
    Finalised()
    for _ in range(1000):
        time.sleep(0.01)
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.skipif(os.name == "nt", reason="is for POSIX")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_falls_in_a_finaliser_still_ends_the_program(number):
    ended = subprocess.run([sys.executable, "-c", PROGRAM, str(int(number))], capture_output=True)
    assert (ended.returncode, ended.stderr) == (128 + number, b"")
