"""What `latency="offline"` adds to the `studio` engine: a correction from the song on both sides.

Start reading at `correction.py`, which works out one segment's:

    low_band     under 600 Hz, each bin is blended with the same bin of its similar moments
    high_bands   above, each band is moved between the stems
    mid_band     and then, up to 3 kHz, each bin is blended as the low band's are

For each, `similarity` finds the moments in the segment's `context`, `features` describes them, and
a `cnn` decides. They are NumPy, over the loops that `compiled` calls. `studio_pass` cuts a song
into segments, `scheduler` has those corrected on other threads, and `core` offers all this to the
hosts.
"""
